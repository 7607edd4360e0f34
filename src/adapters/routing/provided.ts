import { Key } from 'interface-datastore/key'
import type { Hooks } from '../../service/hooks.js'

const NOTHING = new Uint8Array(0)

/** The content that this node provides, on disk. Helia provides a block once, and leaves the rest to its routers. */
export class ProvidedList {
  private readonly prefix: string

  constructor (private readonly hooks: Hooks) {
    this.prefix = `/provided-by-drs/${hooks.network}/`
  }

  async all (): Promise<string[]> {
    const names = []
    for await (const key of this.hooks.datastore.queryKeys({ prefix: this.prefix })) names.push(key.baseNamespace())
    return names
  }

  async add (name: string): Promise<void> {
    await this.hooks.datastore.put(new Key(this.prefix + name), NOTHING)
  }

  async remove (name: string): Promise<void> {
    await this.hooks.datastore.delete(new Key(this.prefix + name))
  }
}
