import { compareText } from '../common/bytes.js'
import { STORE } from '../common/defaults.js'
import { DrsError, messageOf } from '../common/errors.js'
import { defer } from '../common/platform.js'
import { ENTRIES, USAGE, decodeUsage, encodeUsage } from './layout.js'
import type { Address, Entry, Usage } from './layout.js'
import type { KeyRange, Row, Table, Write } from './table.js'

export interface EntryChange extends Address {
  before?: Entry
  after?: Entry
  /** The winner's bundle, when a put brought or renewed it. */
  packed?: Uint8Array
  /** The key had no entry before. */
  isFirst?: boolean
}

/** The writes of one commit. Its reads see them. */
export class Transaction {
  readonly changes: EntryChange[] = []
  private readonly pending = new Map<string, Uint8Array | undefined>()
  private readonly read = new Map<string, ReturnType<Table['get']>>()
  private readonly accounts = new Map<string, Usage>()

  constructor (private readonly table: Table) {}

  get (key: string): ReturnType<Table['get']> {
    if (this.pending.has(key)) return this.pending.get(key)
    if (!this.read.has(key)) this.read.set(key, this.table.get(key))
    return this.read.get(key)
  }

  /** The count of a source, or the `TOTAL`. What the caller does to it is written with the commit. */
  async usage (account: string): Promise<Usage> {
    let usage = this.accounts.get(account)
    if (usage == null) this.accounts.set(account, usage = decodeUsage(await this.get(USAGE + account)))
    return usage
  }

  async scan (range: KeyRange, limit: number): Promise<Row[]> {
    const pending = [...this.pending].filter(([key]) => key > range.gt && key < range.lt)
    // Each pending write may delete one of the stored rows.
    const stored = await this.table.scan(range, limit + pending.length)
    const rows = new Map<string, Uint8Array | undefined>([...stored, ...pending])
    return [...rows].filter((row): row is Row => row[1] != null).sort(([a], [b]) => compareText(a, b)).slice(0, limit)
  }

  /** Undefined deletes. */
  set (key: string, value: Uint8Array | undefined): void {
    this.pending.set(key, value)
  }

  /** Ordered so that, where a batch is not atomic, an entry exists only while all that it needs does. */
  writes (): Write[] {
    // A transaction that only read the counts has nothing to write.
    if (this.pending.size === 0) return []
    for (const [account, usage] of this.accounts) {
      this.set(USAGE + account, usage.bytes === 0 ? undefined : encodeUsage(usage))
    }
    const phases: Write[][] = [[], [], [], []]
    for (const write of this.pending) {
      const isEntry = write[0].startsWith(ENTRIES)
      phases[write[1] == null ? (isEntry ? 0 : 3) : (isEntry ? 2 : 1)].push(write)
    }
    return phases[0].concat(phases[1], phases[2], phases[3])
  }
}

interface Job {
  run(transaction: Transaction): unknown
  resolve(result: never): void
  reject(error: unknown): void
}

export interface CommitListener {
  committed(changes: EntryChange[]): void
  /** Nobody knows how much of the commit reached the disk. */
  failed?(): void
}

export function storageError (error: unknown): DrsError {
  if (error instanceof DrsError) return error
  // The message may reach a stranger through the gateway, so it names no folders.
  const reason = messageOf(error).replace(/\S*[\\/]/g, '')
  const message = `The store failed (${reason}); check the disk and its free space`
  return new DrsError('ERR_STORAGE', message, { cause: error })
}

/** The store's only writer. Changes run one by one, so they need no locks, and those that wait share one fsync. */
export class Committer {
  readonly listeners = new Set<CommitListener>()
  isWritable = true
  private readonly jobs: Job[] = []
  private readonly reads: Array<() => Promise<void>> = []
  private draining?: Promise<void>

  constructor (private readonly table: Table) {}

  /** Resolves once the change is durable. A change that may throw must do so before it writes. */
  commit<T> (run: (transaction: Transaction) => T | Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      this.jobs.push({ run, resolve, reject })
      this.draining ??= this.drain()
    })
  }

  /** Runs `read` while no commit is open. */
  async between<T> (read: () => Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      this.reads.push(async () => read().then(resolve, reject))
      this.draining ??= this.drain()
    })
  }

  async idle (): Promise<void> {
    while (this.draining != null) await this.draining
  }

  private async drain (): Promise<void> {
    await new Promise<void>(defer)
    while (this.jobs.length + this.reads.length > 0) {
      if (this.jobs.length > 0) await this.commitGroup(this.jobs.splice(0, STORE.maxChangesPerCommit))
      if (this.reads.length > 0) await this.reads.shift()?.()
    }
    this.draining = undefined
  }

  private async commitGroup (jobs: Job[]): Promise<void> {
    const transaction = new Transaction(this.table)
    const done: Array<[Job, unknown]> = []
    try {
      await this.table.prepare?.()
      // Its recovery may have brought back the commit that failed, unseen by what was read since.
      if (!this.isWritable) this.tellOfFailure()
      for (const job of jobs) {
        try {
          done.push([job, await job.run(transaction)])
        } catch (error) {
          job.reject(storageError(error))
        }
      }
      const writes = transaction.writes()
      if (writes.length > 0) {
        await this.table.write(writes)
        this.isWritable = true
      }
    } catch (error) {
      this.isWritable = false
      this.tellOfFailure()
      for (const job of jobs) job.reject(storageError(error))
      return
    }
    for (const [job, result] of done) job.resolve(result as never)
    for (const listener of this.listeners) listener.committed(transaction.changes)
  }

  private tellOfFailure (): void {
    for (const listener of this.listeners) listener.failed?.()
  }
}
