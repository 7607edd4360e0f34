import { MEMBERS } from '../../common/defaults.js'
import { TokenBucket } from '../../common/token-bucket.js'
import { addAddresses, nameOfContact } from '../peers/contacts.js'
import { addresses } from '../wire/shapes.js'
import type { Peer } from '../peers/peer-book.js'
import type { Uses } from '../shared.js'
import type { Contact } from '../wire/shapes.js'

/** A node's only address may lead to a stranger, or to a member that has lapsed. This tries the peers that it names. */
export class Leads {
  private readonly allowance = new TokenBucket(MEMBERS.leadsPerSecond, MEMBERS.leadsAtOnce)

  constructor (
    private readonly parts: Uses<'book' | 'clock' | 'gate'>,
    private readonly ping: (peer: Peer) => Promise<void>
  ) {}

  /** Does nothing while a member answers. Resolves when one does, or when all that it has tried have failed. */
  async follow (contacts: Contact[]): Promise<void> {
    const { book, clock, gate } = this.parts
    const tries = []
    for (const contact of book.othersUp === 0 ? contacts : []) {
      const name = nameOfContact(contact)
      if (book.find(name) != null || !this.allowance.tryTake(clock.now())) continue
      const peer = gate.enter(name)
      addAddresses(peer, addresses.read(contact[1], 'addresses'))
      tries.push(this.ping(peer))
    }
    const { promise: isFound, resolve } = Promise.withResolvers<void>()
    const resolveIfFound = (): void => book.othersUp > 0 ? resolve() : undefined
    await Promise.race([isFound, Promise.all(tries.map(async tried => tried.then(resolveIfFound)))])
  }
}
