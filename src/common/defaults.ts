// The fixed numbers of each part. Those that a user may set are in limits.ts.

export const SECOND = 1_000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE
export const DAY = 24 * HOUR
export const KIB = 1_024
export const MIB = 1_024 * KIB
export const GIB = 1_024 * MIB

export const DEFAULT_NETWORK = 'drs'
export const DEFAULT_REPLICAS = 8
export const MAX_REPLICAS = 20
export const DEFAULT_TIMEOUT_MS = 10 * SECOND

export const RECORDS = {
  defaultLifeMs: 48 * HOUR,
  /** Tolerated at the start of a record's life, never at its end. */
  clockSkewMs: 5 * MINUTE,
  /** A Record's bytes besides its value, key and id. */
  maxMetadataBytes: 4 * KIB,
  /** Any block but a Record or an Encryption object. */
  maxSmallBlockBytes: 2 * KIB,
  maxBlocks: 16,
  maxRecipients: 64,
  historyLength: 64,
  /** Room beside those for the losers of forks. */
  maxForks: 16,
  verifiedCacheBytes: 6 * MIB,
  /** Of the records that have left that cache, at 32 bytes each. */
  checkedSignatures: 131_072,
  rememberedBeacons: 4_096,
  /** A pairing check takes some 25 ms, so false beacons can take a twentieth of a core. */
  falseBeaconsPerSecond: 2,
  falseBeaconBurst: 8,
  maxBeaconReplyBytes: 4 * KIB
} as const

export const STORE = {
  looseBlockLifeMs: HOUR,
  sweepIntervalMs: MINUTE,
  /** How often a store that has failed tries a write of its own. */
  recoveryIntervalMs: 2 * SECOND,
  scanPageEntries: 512,
  maxChangesPerCommit: 512,
  /** A key's header names this many slots, so that reading them needs no range scan. */
  slotsInHeader: 8,
  /** A copy must outlast ours by this much to extend it, or time in transit would add up. */
  renewalSlackMs: 2 * SECOND,
  rememberedZones: 2_048,
  /** Of small keys, at about 700 bytes each. */
  rememberedEntries: 4_096,
  /** The occupied slots of large keys that are listed in memory, at about 200 bytes each. */
  indexedSlots: 100_000,
  /** The large keys whose pages' digests are remembered, and how many of each, at about 500 bytes a digest. */
  keysWithDigests: 128,
  digestsPerKey: 32,
  /** A key with no more slots than this is simply read. */
  unindexedSlots: 16,
  /** How far updates, and the records that an owner needs to become current, may pass a limit on bytes. */
  margin: 1.25,
  /** The room beyond that margin which only revocations may take, at about 1 KB each. */
  revocationBytes: MIB,
  /** Each record that was acknowledged is on most replicas, so together they take under twice the slots of one. */
  slotsForCopies: 2,
  /** Bounds the resident size, as LevelDB maps each open table into memory: 100 tables of 2 MB, and 10 other files. */
  levelOpenFiles: 110,
  /** A quarter of the default: what is hot is remembered above LevelDB, and the system caches its files. */
  levelCacheBytes: 2 * MIB,
  /** Free space that LevelDB needs to recover its log after a failed write. */
  reopenRoomBytes: 8 * MIB,
  /** Values and provider records that kad-dht holds for strangers. */
  maxDhtBytes: MIB
} as const

export const BULK = {
  /** One record in a file, as a row or as blocks. The node that gets it applies its own, lower limits. */
  maxRecordBytes: 8 * MIB,
  /** Finding the next record after damage costs up to one record's worth of hashing. */
  maxDamagedPlaces: 1_000,
  /** A value, key or bundle that a command reads whole. Far above any node's limits: it only stops endless input. */
  maxInputBytes: 16 * MIB,
  /** A file of settings, or any other that is read from the data directory. */
  maxSmallFileBytes: MIB,
  /** The start of a file of rows, which tells its format. */
  sampleCharacters: 64 * KIB,
  /** Remarks on what an import ignored or assumed. */
  maxNotes: 20,
  /** An export is gathered into writes of this size. */
  writeBytes: 256 * KIB,
  /** How far into a table its header may be. */
  maxTitleLines: 50,
  maxColumns: 16_384,
  /** What an import gathers while the daemon works on the batch before. */
  batchRecords: 1_000,
  batchBytes: 4 * MIB,
  sqlitePageRows: 128
} as const

export const TESTNET = {
  nodes: 5,
  /** How many of the first nodes a later one joins through. */
  entrances: 2
} as const

export const ADAPTERS = {
  /** Writes of one datastore batch. */
  writesInFlight: 32,
  /** The 2015 objects that an `mdagStore` keeps. The least recently used go first. */
  legacyObjectBytes: 32 * MIB,
  legacyObjectDepth: 64,
  rememberedLegacyVerdicts: 16_384,
  /** The life of a record that the conformance suite lets expire: in real time, and by a clock that it can move. */
  realShortLifeMs: 2 * SECOND,
  movedShortLifeMs: MINUTE
} as const

export const NETWORK = {
  requestTimeoutMs: 5 * SECOND,
  dialTimeoutMs: 5 * SECOND,
  /** Silence is counted in ticks, so that a stall of our own is not blamed on a peer. */
  tickMs: 250,
  /** Ticks with requests open and nothing heard, after which a peer is away. */
  silentTicks: 8,
  /** While this node's own timers are late, or answers are slow, only one tick in this many counts. */
  lateTicks: 3,
  /** An answer that takes this long is a sign of strain, which is remembered for `strainMs`. */
  slowAnswerMs: SECOND,
  strainMs: 30 * SECOND,
  /** A process that stands still for this long has been paused, and needs `afterPauseMs` to read what has waited. */
  pauseMs: 1.5 * SECOND,
  afterPauseMs: 500,
  idleStreamMs: 5 * MINUTE,
  /** How long a peer may leave our replies unread. */
  unreadTimeoutMs: 10 * SECOND,
  maxUnansweredRequests: 128,
  maxUnansweredBytes: 2 * MIB,
  /** What may wait to be sent to one peer, in each lane. */
  maxQueuedRequests: 16_384,
  maxQueuedBytes: 32 * MIB,
  /** Beyond these, the copies that no writer waits for are left to repair. */
  maxSpareRequests: 2_048,
  maxSpareBytes: 4 * MIB,
  /** Of one peer's requests, what a server reads ahead so as to find the pressing ones. */
  maxWaitingRequests: 384,
  maxWaitingBytes: 3 * MIB,
  /** A request that has waited this long at a server is refused, while its sender still listens. */
  maxServerWaitMs: 3 * SECOND,
  /** What a server starts in one turn of the event loop, and the least that one stream gets of that. */
  requestsATurn: 64,
  leastShareOfTurn: 8,
  /** For all peers together. */
  maxWritesServed: 1_024,
  maxWriteBytesServed: 32 * MIB,
  maxStreamsPerPeer: 4,
  /** How many turns of the event loop requests may wait for more to share their frames. */
  maxGatheringTurns: 3,
  maxMessagesPerFrame: 256,
  maxItemsPerFrame: 65_536,
  maxFrameDepth: 8,
  pageEntries: 1_000,
  /** A page this small is fetched from two replicas, so that one laggard costs no second round trip. */
  spareCopyBytes: 2 * KIB,
  /** How long a read waits for the rest once a majority has answered. */
  graceMs: 400,
  /** How long an operation waits for news from a lookup before it goes on with what it knows. */
  lookupPatienceMs: 250,
  lookupTimeoutMs: 10 * SECOND,
  maxLookups: 3,
  /** The size of a kad-dht bucket: how many peers a lookup finds, and a node keeps in touch with. */
  bucketSize: 20,
  /** No hint or failure has a region looked up again sooner than this. */
  regionRestMs: 30 * SECOND,
  regionFreshMs: 10 * MINUTE,
  regionLifeMs: HOUR,
  rememberedRegions: 4_096,
  maxKnownPeers: 4_096,
  maxAddressesPerPeer: 12,
  maxAddressBytes: 256,
  /** Peers that one operation may try, hints included. */
  maxPeersPerOperation: 128,
  maxNeighbours: 128,
  upkeepMs: SECOND,
  heartbeatMs: 10 * SECOND,
  minRetryMs: 500,
  maxRetryMs: 20 * SECOND,
  /** A peer that has been down for longer is retried at a tenth of the rate. */
  longAbsenceMs: HOUR,
  /** An owner that has been away for this long is replaced early, if its zone's majority is at risk. */
  lastingAbsenceMs: 3 * SECOND,
  /** How far an absence may be taken to have gone on since the peer was last tried. */
  maxUntriedMs: 30 * SECOND,
  /** The peers that have left or been forgotten, of which a node can tell others. */
  rememberedDepartures: 128,
  /** How long a plain write waits for a change of owners to end. */
  changePatienceMs: 3 * SECOND,
  /** The longest pause before an operation that is not sure asks again. */
  maxRepeatMs: 400,
  forgetPeerMs: 7 * DAY,
  forgetRumourMs: 10 * MINUTE,
  rememberedPeers: 64,
  /** How long one of a peer's addresses has to itself, before the next is dialled too. All fit into a dial back. */
  dialStaggerMs: 200,
  dialBackTimeoutMs: 3 * SECOND,
  dialBackIntervalMs: MINUTE,
  dialBacksPerSecond: 32,
  /** A bootstrap address whose peer is lost is dialled this often, since a new first node there knows nobody. */
  bootstrapIntervalMs: 4 * SECOND,
  /** How long a start waits for its first peer. */
  joinPatienceMs: 3 * SECOND,
  /** How long a node that has only libp2p's peer discovery waits for it, before it takes itself to be alone. */
  discoveryPatienceMs: 5 * SECOND,
  /** Hints from a peer are ignored while it has named this many that did not answer. It is forgiven one a second. */
  maxFalseRumours: 32,
  /** Beyond this many connections, only neighbours are dialled to see whether they live. */
  spareConnections: 200,
  rememberedOffenders: 4_096
} as const

export const MEMBERS = {
  certificateLifeMs: 365 * DAY,
  /** How long before its certificate ends a node warns of that. */
  warningMs: 30 * DAY,
  /** How often a daemon looks whether its certificate's file has been replaced. */
  certificateFileMs: SECOND,
  /** That a node trusts at once, and so also the certificates that it shows. */
  maxAuthorities: 4,
  /** Of one authority. Those of all must fit into one request's fingerprints. */
  maxExpulsions: 4_096,
  expulsionsAPage: 64,
  rememberedProofs: 16_384,
  /** Of the peers that strangers name, how many a node tries while it has found no member. */
  leadsAtOnce: 64,
  leadsPerSecond: 8
} as const

export const CLOCKS = {
  /** How many of the nearest servers a node measures its clock against, and how often. */
  witnesses: 5,
  intervalMs: 30 * SECOND,
  /** An older reading says nothing. So a clock that jumps by more than this has none, until it is measured again. */
  readingLifeMs: 2 * MINUTE,
  /** How long a write waits for readings. */
  patienceMs: SECOND,
  /** Smaller differences count as none. */
  noticedMs: SECOND,
  /** Larger ones get a warning. */
  warningMs: 10 * SECOND
} as const

export const LOAD = {
  /** How many calls of one kind a node has under way. */
  firstWindow: 64,
  minWindow: 4,
  maxWindow: 256,
  /** Calls that spend longer than this in queues narrow the window. */
  slowMs: SECOND,
  /** A call that has had to wait starts only with this long left, or half of its time if that is less. */
  leastTimeLeftMs: 500,
  /** A queue that keeps growing counts as overload once it would take this part of a call's time. */
  growingQueueShare: 0.3,
  /** Under lasting overload, the queue is kept to this part of a call's time. */
  overloadedQueueShare: 0.1,
  maxWaitingBytes: 256 * MIB,
  /** Between the tries of a write whose replicas are busy. */
  busyPauseMs: 200,
  /** What a writer's own disk may fall behind by, before its calls wait for it. */
  maxUnkeptBytes: 8 * MIB,
  /** Once a user has waited this long, background work pauses before each step, for a while. */
  noticedWaitMs: 100,
  pressureLifeMs: SECOND,
  giveWayMs: 100
} as const

export const CONNECTIONS = {
  defaultLimit: 512,
  /** One to keep, and one for a newcomer. */
  leastLimit: 2,
  /** Idle connections are closed beyond this share of libp2p's limit. The rest is room for a burst of newcomers. */
  keptShare: 7 / 8,
  /** With an authority, even busy connections are closed beyond this share, unless they are members'. */
  strangersShare: 15 / 16,
  /** Lets a call make its next request. */
  minIdleMs: SECOND,
  /** Lets a newcomer make its first, on a slow link too. */
  firstUseMs: 5 * SECOND,
  /** The same for a peer that came straight back when it was closed, only to ping. */
  clingingIdleMs: MINUTE,
  /** How soon a node that is short of room looks again, and a peer that it has turned away dials again. */
  retryMs: 250,
  closeTimeoutMs: SECOND
} as const

export const SERVICE = {
  /** A page that takes longer is read once more if a record in it has run out meanwhile. */
  slowReadMs: 250,
  maxSigningAttempts: 5,
  reservationMs: 5 * SECOND,
  maxReservations: 16_384,
  rememberedCommits: 1_024,
  /** A claim outlasts the skew between two clocks that are each at the edge of the tolerance. */
  claimLifeMs: 11 * MINUTE,
  otherStoreTimeoutMs: SECOND,
  repairIntervalMs: 30 * SECOND,
  /** Gathers a burst of joins and departures into one round of repair. */
  repairDelayMs: 500,
  maxZones: 1_024,
  /** The zones with different rosters that a node keeps track of. */
  maxSeats: 2_048,
  /** The longest pause between two attempts at a step in a change of owners. */
  maxChoreRetryMs: 10 * SECOND,
  /** How many of the servers nearest to a zone must be accounted for, before it is started afresh. */
  wideCanvass: 64,
  /** How long a start waits to become current, once it has joined. */
  seatingPatienceMs: 5 * SECOND,
  /** How long a node that will not return takes to hand over as it stops, and then to say goodbye. */
  handOverMs: 5 * SECOND,
  goodbyeMs: SECOND,
  /** A zone with more entries than this is split before it is compared entry by entry. */
  zoneSplitEntries: 128,
  /** How long a difference that yielded nothing, such as refused records, is left alone. */
  fruitlessPullMs: 10 * MINUTE,
  /** A full node compares slot by slot only to find updates, and so rests this long for each record that it holds. */
  fullRestMsARecord: 1,
  /** The time that one neighbour gets in a round of repair. */
  repairTurnMs: MINUTE,
  maxFingerprints: 16_384,
  maxRememberedStrays: 4_096,
  maxQueuedCopyBytes: 16 * MIB,
  copiesInFlight: 32,
  renewalsInFlight: 64,
  republishIntervalMs: 4 * HOUR,
  /** Each step republishes one of this many regions of the keyspace. */
  republishRegions: 64,
  redeliverIntervalMs: 5 * SECOND,
  watchLeaseMs: 90 * SECOND,
  watchRefreshMs: 30 * SECOND,
  /** A watched key is read in full this often, though pushes should have left nothing to find. */
  watchRereadMs: 5 * MINUTE,
  watchRetryMs: SECOND,
  /** A watch reads and remembers this many of a key's deletions. With more, it checks each new slot by a read. */
  followedDeletions: 1_000,
  maxWatches: 65_536,
  maxPins: 1_024,
  maxFilters: 32,
  maxFilterBytes: KIB
} as const

export const REVOCATIONS = {
  /** What is promised. An answer is used for at most `readTimeoutMs` + `slowAnswerLifeMs`, which must be less. */
  boundMs: 5 * SECOND,
  /** How long the answer that a grant stands is used, from when it was asked for. */
  freshMs: 2 * SECOND,
  /** And from when it came, if that is later. */
  slowAnswerLifeMs: SECOND,
  readTimeoutMs: 3.5 * SECOND,
  /** How long a write waits for an answer. A replica that is silent for much longer counts as away. */
  patienceMs: SECOND,
  /** How often a followed key's grants are asked about, unless another has just done so. */
  pollMs: 1.5 * SECOND,
  justAskedMs: 500,
  readsInFlight: 64,
  /** The grants that may wait for an answer, and how many may before peers' writes are turned away. */
  maxAsked: 32_768,
  maxAskedForPeers: 2_048,
  /** What a read that a peer has caused counts for against its rate. */
  requestsARead: 8,
  /** Of those that stand, and again of those that are revoked, at about 300 bytes each. */
  rememberedGrants: 32_768,
  /** A revocation outlasts its grant by the skew between two clocks that are each at the edge of the tolerance. */
  afterGrantMs: 10 * MINUTE
} as const

export const DISCOVERY = {
  ttlMs: 30 * SECOND,
  leastTtlMs: 100,
  /** With this much life left, a heartbeat has time to fail and be tried again. */
  ampleSlackMs: 10 * SECOND,
  /** The heartbeats through one node are gathered into ticks this far apart. */
  tickMs: SECOND,
  /** The deadline of a heartbeat is a quarter of its time to live, within these. */
  leastWriteMs: 3 * SECOND,
  mostWriteMs: 5 * SECOND,
  retryMs: SECOND,
  maxCheckIntervalMs: 5 * SECOND,
  failuresToUnlist: 3,
  /** Of a name's entry in the list of services. It has room for a clock that is slow by the whole tolerance. */
  nameLifeMs: 15 * MINUTE,
  nameRenewalMs: 5 * MINUTE,
  maxNames: 1_000,
  readsInFlight: 8,
  /** How long a view waits for the network to confirm that an instance has expired. */
  confirmationMs: SECOND,
  /** Replicas count a time to live from moments that are a little apart. */
  expirySlackMs: 250,
  /** The views that a daemon keeps for DNS. Half of what one peer may watch at a replica by default. */
  maxViews: 512,
  idleViewMs: 10 * MINUTE,
  /** Views opened and absences confirmed. */
  coldReadsPerSecond: 100,
  confirmedForMs: SECOND,
  /** A resolver soon asks again, and is better told that there is no answer yet. */
  answerMs: 2 * SECOND,
  /** Lists of services that the read-only listener works on at once. */
  maxListings: 16,
  /** How often a view that trusts members asks whether each signer still is one. */
  memberReviewMs: SECOND,
  /** How long it relies on its check of a certificate, unless that ends or a peer is expelled. */
  verdictMs: 30 * SECOND,
  rememberedVerdicts: 16_384,
  /** The heartbeats and reviews of one moment share a reading of the node's status. */
  statusSharedMs: 50
} as const

export const ROUTING = {
  peerTtlMs: 5 * MINUTE,
  providerTtlMs: HOUR,
  leastTtlMs: 100,
  /** So a renewal can be late, or fail once. */
  renewalsALife: 3,
  retryMs: SECOND,
  /** Gathers the changes of a moment into one announcement. */
  changeDelayMs: 100,
  writesInFlight: 16,
  /** How long a node that stops may take to withdraw its announcements. */
  withdrawalMs: 5 * SECOND,
  maxAddresses: 16,
  /** An address through a relay, with two certificate hashes, has about 400. */
  maxAddressCharacters: 512,
  maxProtocols: 8,
  /** Well below what one peer may watch at a replica by default. */
  maxTopics: 256,
  maxTopicBytes: 256,
  maxPeers: 100,
  /** Of one topic, once `maxPeers` or `leastBurst` have been reported at once. */
  peersPerSecond: 1,
  leastBurst: 10,
  /** How soon the addresses of a topic's peer are put back, once libp2p's peer store has forgotten them. */
  remindMs: 15 * SECOND,
  /** A topic with more peers is not watched, but read again after one to two times `crowdedLookMs`. */
  crowd: 1_000,
  crowdedLookMs: 10 * MINUTE
} as const

export const DNS = {
  domain: 'drs',
  maxTtlSeconds: 5,
  absenceSeconds: 1,
  queriesPerSecond: 5_000,
  /** A reply counts as one more query for each this many bytes. */
  bytesAQuery: 2 * KIB,
  /** All addresses together get this many times the rate of one. */
  busiestAddresses: 4,
  rememberedAddresses: 4_096,
  maxQueryBytes: 2 * KIB,
  maxUdpBytes: 4 * KIB,
  /** Those that wait for the network. */
  maxWaitingQueries: 4_096,
  maxConnections: 512,
  maxConnectionsPerAddress: 128,
  idleConnectionMs: 10 * SECOND
} as const

export const HTTP = {
  maxAdminBodyBytes: 8 * MIB,
  /** The admin API takes a body this many times the largest bundle, where that is more. */
  adminBodyBundles: 4,
  /** A part of a path. A CID can be longer than Fastify's own limit of 100. */
  maxParameterCharacters: 512,
  /** Anyone may send this one. */
  maxSignInBytes: KIB,
  maxSignerNameCharacters: 256,
  /** A peer ID, or a CID in any base but 32: decoding those takes quadratic time. */
  maxIdentifierCharacters: 512,
  /** Of an error message that was not written here. */
  maxMessageCharacters: 1_000,
  /** What the command line takes from its daemon in one line. */
  maxLineCharacters: 256 * MIB,
  maxBatchLines: 1_000,
  batchConcurrency: 128,
  /** Far above any sensible `maxValueDepth`, and far below the stack's limit. */
  maxJsonDepth: 512,
  /** For a request to arrive in full. */
  requestTimeoutMs: 30 * SECOND,
  maxTimeoutMs: 10 * MINUTE,
  heartbeatMs: 15 * SECOND,
  /** A connection on which nothing moves for this long is dead, as heartbeats come more often. */
  idleTimeoutMs: MINUTE,
  /** How long requests under way get to finish when a listener closes. */
  closeGraceMs: SECOND,
  /** Longer than a node's own deadline, whose error says more. */
  clientTimeoutMs: 15 * SECOND,
  /** What the verifying client takes in one answer, or holds for one watch. */
  maxResponseBytes: 64 * MIB,
  signInCodeLifeMs: 10 * MINUTE,
  sessionLifeMs: 12 * HOUR,
  maxSessions: 64
} as const

export const GATEWAY = {
  requestsPerSecond: 50,
  /** An address may send this many seconds' worth of requests at once. */
  burstSeconds: 2,
  /** One subscriber has a whole /64, so it counts as one address. */
  ipv6PrefixBits: 64,
  maxWatchers: 1_024,
  maxWatchersPerAddress: 32,
  /** Under way at once. */
  maxRequests: 512,
  maxRequestsPerAddress: 128,
  /** A body may be this many times the largest bundle: base64 and the names of the blocks add less than half. */
  bodyBundles: 1.5,
  /** Beside those of watchers. */
  spareConnections: 2_048,
  rememberedAddresses: 16_384,
  preflightSeconds: 7_200,
  /** How long caches may keep an IPNS record that has no TTL, and the news that a name has no record. */
  ipnsDefaultTtlSeconds: 60,
  ipnsAbsenceSeconds: 15,
  /** And a list of providers or peers, empty or not. It is short so that a withdrawal soon shows. */
  peersCacheSeconds: 15,
  /** The specification's limit for JSON, and ours for a stream. */
  maxPeersInJson: 100,
  maxPeersInLines: 1_000,
  maxFilterNames: 32
} as const
