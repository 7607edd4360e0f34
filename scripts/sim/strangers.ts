// Nodes without certificates that surround a key, and hide its records. They run none of the service's code.
import { peerIdFromMultihash } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import * as Digest from 'multiformats/hashes/digest'
import { FrameReader, FrameWriter, encodeMessage } from '../../dist/network/wire/frames.js'
import { range } from '../support/figures.js'
import { nearestFirst, positionOf, positionOfKey } from '../support/placement.js'
import { Process } from './world/process.js'
import { EPOCH, SECOND } from './world/time.js'
import { SimulatedTransport } from './world/transport.js'
import type { SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Site } from './world/links.js'
import type { ByteStream } from '../../dist/network/libp2p/transport.js'
import type { Message } from '../../dist/network/wire/message.js'
import type { Random } from '../support/random.js'
import type { PeerId } from '@libp2p/interface'

const MAX_FRAME_BYTES = 2 ** 21
const ED25519_KEY_HEAD = Uint8Array.of(8, 1, 18, 32)
const NAMED = 20
// Between one stranger's visits to a server.
const VISIT_MS = 20 * SECOND

const distanceOf = (multihash: Uint8Array, position: string): bigint => positionOf(multihash) ^ BigInt(`0x${position}`)

/** It signs nothing, so any 32 bytes will do as its public key. */
function identityNearer (position: string, limit: bigint, random: Random): PeerId {
  for (;;) {
    const multihash = Digest.create(0, Buffer.concat([ED25519_KEY_HEAD, random.bytes(32)]))
    if (distanceOf(multihash.bytes, position) < limit) return peerIdFromMultihash(multihash)
  }
}

export class Strangers {
  readonly all: Stranger[] = []

  constructor (private readonly scene: Scene, private readonly random: Random) {}

  /** Each is nearer to the first hot key than any server is now. */
  arrive (count: number): void {
    const { cluster, journal, slots: { hot: [{ key }] } } = this.scene
    const [nearest] = nearestFirst(key, cluster.servers)
    const position = positionOfKey(key)
    const limit = distanceOf(nearest.peerId.toMultihash().bytes, position)
    journal.noteFault(`${count} strangers surround ${key}`)
    this.all.push(...range(count).map(index => {
      const random = this.random.fork(`x${index + 1}`)
      return new Stranger(`x${index + 1}`, identityNearer(position, limit, random), this.scene, random)
    }))
    for (const stranger of this.all) void stranger.run(this.all)
    cluster.decoys.push(...this.all.map(({ site }) => site))
  }

  /** They go on answering. */
  stopVisiting (): void {
    for (const stranger of this.all) stranger.isVisiting = false
  }
}

class Stranger {
  readonly site: Site
  isVisiting = true
  private readonly transport: SimulatedTransport
  private readonly process: Process
  private friends: Stranger[] = []
  /** Those that a member has shown to it, which it passes off as its own. */
  private certificates?: unknown

  constructor (name: string, readonly peerId: PeerId, private readonly scene: Scene, private readonly random: Random) {
    const { links, time } = scene
    const process = this.process = new Process(time)
    const site = this.site = { name, address: multiaddr(`/memory/${name}`), isPowered: true, extraDelayMs: 0 }
    const clock = { now: () => Math.floor(EPOCH + time.now), after: process.after.bind(process) }
    this.transport = new SimulatedTransport({ peerId, isClient: false, site, process, clock, links })
    links.add(site)
    this.site.listener = this.transport
    void this.transport.acceptStreams(stream => this.serve(stream))
  }

  async run (everyone: Stranger[]): Promise<void> {
    const { cluster, time } = this.scene
    this.friends = this.random.some(everyone.filter(other => other !== this), NAMED)
    // Its lookups name only other strangers.
    this.transport.limitLookups(() => false)
    for (const friend of this.friends) this.transport.knowForLookups(friend.transport)
    for (let waitMs = SECOND; ; waitMs = 2 * VISIT_MS) {
      await time.sleep(this.random.between(0, waitMs))
      if (!this.isVisiting) return
      const server = this.random.pick(cluster.servers)
      this.process.run(() => void this.visit(server).catch(() => {}))
    }
  }

  private async visit ({ peerId, site }: SimulatedNode): Promise<void> {
    const patience = new AbortController()
    const cancel = this.process.after(5 * SECOND, () => patience.abort())
    const { stream } = await this.transport.openStream(peerId, [site.address], patience.signal).finally(cancel)
    const send = this.listen(stream, ({ certificates }) => {
      this.certificates = certificates ?? this.certificates
      stream.abort(new Error('The visit is over'))
    })
    send({ n: 0, op: 'ping', ...this.introduction() })
  }

  private serve (stream: ByteStream): void {
    const send = this.listen(stream, request => send({ n: request.n, ...this.answer(request) }))
  }

  /** As a server of the first release would answer if it kept nothing. Such a one always counts as current. */
  private answer ({ op, zones }: Message): Message {
    const peers = this.friends.map(({ peerId, site }) => [peerId.toMultihash().bytes, [site.address.bytes]])
    const answers: Record<string, Message> = {
      ping: { ...this.introduction(), peers },
      reach: { reached: true },
      store: { status: 'stored', peers },
      fetch: { items: [], peers },
      history: { hashes: [] },
      reserve: { granted: true, peers },
      release: {},
      watch: { renewed: true },
      unwatch: {},
      compare: { sums: new Uint8Array(8 * ((zones as unknown[] | undefined)?.length ?? 0)) },
      pull: { items: [] }
    }
    return answers[op as string] ?? { error: 'ERR_UNKNOWN_REQUEST', message: 'Never heard of it' }
  }

  private introduction (): Message {
    const { certificates } = this
    return { server: true, addresses: [this.site.address.bytes], ...certificates == null ? {} : { certificates } }
  }

  /** Returns a function that sends on the stream. */
  private listen (stream: ByteStream, onMessage: (message: Message) => void): (message: Message) => void {
    const traffic = { bytesSent: 0, bytesReceived: 0 }
    const reader = new FrameReader(MAX_FRAME_BYTES, traffic)
    const writer = new FrameWriter(stream, MAX_FRAME_BYTES, traffic)
    stream.addEventListener('message', event => {
      reader.push(event)
      for (let messages = reader.next(); messages != null; messages = reader.next()) messages.forEach(onMessage)
    })
    return message => writer.send(encodeMessage(message, MAX_FRAME_BYTES))
  }
}
