// For commands that work on the store itself, and so need its daemon stopped.
import { DrsError, hasCode } from '../common/errors.js'
import { loadConfig } from '../daemon/config.js'
import { kindsHeldIn, openDatastore } from '../node/directory/datastores.js'
import { quotePath } from '../files/errors.js'
import { finishWithoutReader, nothingFound } from './exit.js'
import type { Config } from '../daemon/config-schema.js'
import type { Datastore } from 'interface-datastore'

/** Never makes a store. `nextStep` goes on from "stop it, then". */
export async function withStoppedStore (
  directory: string,
  nextStep: string,
  work: (datastore: Datastore, config: Config) => Promise<void>
): Promise<void> {
  if (kindsHeldIn(directory).length === 0) {
    return nothingFound(`There is no store in ${quotePath(directory)}; give the --dir of a node`)
  }
  finishWithoutReader()
  const config = await loadConfig(directory)
  const datastore = await openDatastore(directory, config.datastore).catch(error => {
    if (!hasCode(error, 'ERR_DIRECTORY_IN_USE')) throw error
    throw new DrsError(error.code, `A node is using ${quotePath(directory)}; stop it, then ${nextStep}`)
  })
  try {
    await work(datastore, config)
  } finally {
    await datastore.close()
  }
}
