// The errors that settings, files and commands have in common.
import { DrsError, messageOf, quote } from '../common/errors.js'

const MAX_PATH_CHARACTERS = 300

/** A path, or a key, is worth showing at greater length than other untrusted text. */
export function quotePath (path: string): string {
  return quote(path, MAX_PATH_CHARACTERS)
}

/** A command that fails with it exits with 2. */
export function usageError (message: string): DrsError {
  return new DrsError('ERR_INVALID_ARGUMENT', message)
}

export function noSuchFile (path: string): DrsError {
  return usageError(`There is no file ${quotePath(path)}; check the path`)
}

/** `fault` goes on from the file's name, as in "is empty". */
export function invalidFile (source: string, fault: string): DrsError {
  return new DrsError('ERR_INVALID_FILE', `${quotePath(source)} ${fault}`)
}

export function fileError (verb: string, path: string, error: unknown): DrsError {
  const reason = (error as NodeJS.ErrnoException).code ?? messageOf(error)
  const message = `Cannot ${verb} ${quotePath(path)} (${reason}); check the path, its permissions and the disk`
  return new DrsError('ERR_STORAGE', message, { cause: error })
}

export function storeInUse (path: string): DrsError {
  return new DrsError(
    'ERR_DIRECTORY_IN_USE',
    `Another node is using ${quotePath(path)}; stop it, or use another directory`
  )
}

/** `reason` is what the message shows, where `error` only wraps it. */
export function unopenedStore (path: string, error: unknown, reason = error): DrsError {
  const fault = `The store in ${quotePath(path)} does not open (${messageOf(reason)})`
  return new DrsError('ERR_STORAGE', `${fault}; check the disk and the permissions`, { cause: error })
}
