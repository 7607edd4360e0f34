import './common/polyfill.js'

export { DEFAULT_LIMITS } from './common/limits.js'
export { DrsError } from './common/errors.js'
export { drsDht } from './network/libp2p/dht-service.js'
export { createNode } from './node/create-node.js'
export { createCertificate } from './record/certificate.js'
export { createExpulsion } from './record/expulsion.js'
export { generateKey, peerIdOfKey } from './record/generate-key.js'
export { createGrant } from './record/grant.js'
export { formatKey, toKey } from './record/key.js'
export { createRecord, verifyRecord } from './record/offline.js'
export { QuorumError } from './record/record-store.js'
export { createRevocation } from './record/revocation.js'
export { drs } from './service/factory.js'
export { checkStore } from './store/check.js'
export { openLocalStore } from './store/local-record-store.js'

export type { Clock } from './common/clock.js'
export type { Limits } from './common/limits.js'
export type { ErrorCode } from './common/errors.js'
export type { DrsDhtInit } from './network/libp2p/dht-service.js'
export type { DrsComponents } from './network/libp2p/host.js'
export type { DrsNode, NodeOptions } from './node/options.js'
export type { Block, Bundle } from './record/blocks.js'
export type { CertificateOptions, MemberState } from './record/certificate.js'
export type { ExpulsionOptions } from './record/expulsion.js'
export type { GrantOptions } from './record/grant.js'
export type { KeyInput } from './record/key.js'
export type { CreateRecordOptions, VerifyRecordOptions } from './record/offline.js'
export type { Comparison, Field, Filter, KeysQuery, Operator, Order, Query, RecordSummary } from './record/query.js'
export type { Receipt, RecordStore } from './record/record-store.js'
export type { DrsRecord } from './record/result.js'
export type { SchemeRecord, ValidityRequest, ValidityScheme, ValidityWindow } from './record/scheme.js'
export type { Beacon, DrandChain } from './record/schemes/fresh.js'
export type {
  BootstrapStatus,
  Counters,
  Dag,
  DeleteOptions,
  Drs,
  DrsInit,
  DrsProgressEvents,
  ExpelOptions,
  ExportOptions,
  GetOptions,
  History,
  HistoryOptions,
  ImportOutcome,
  MembershipStatus,
  OperationOptions,
  PeerStatus,
  Placement,
  PublishOptions,
  PutOptions,
  ReadOptions,
  ReplicaStatus,
  RevokeOptions,
  Status,
  StrictOptions,
  Warning,
  WatchEvent,
  WatchOptions,
  ZoneCounts
} from './service/interface.js'
export type { CheckOptions, CheckReport } from './store/check.js'
export type { LocalRecordStore, LocalStoreOptions } from './store/local-record-store.js'
