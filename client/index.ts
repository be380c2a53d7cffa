export { type ErrorCode, SakmpError } from '../protocol/core/errors.ts';
export type { DeviceId, Kind } from '../protocol/core/ids.ts';
export type { Position } from '../protocol/core/place.ts';
export { nobleCrypto } from '../protocol/crypto/noble.ts';
export type { CryptoProvider, CurveSecret, Random } from '../protocol/crypto/provider.ts';
export type { SchnorrSignature } from '../protocol/crypto/schnorr.ts';
export type { Payload } from '../protocol/frames/payload.ts';
export { type HandoverPlan, planHandover, type Travel } from '../protocol/handover/plan.ts';
export type { PoolOptions } from '../protocol/key-derivation/choice.ts';
export type { Pseudonym } from '../protocol/pass/names.ts';
export { type Evidence, type EvidenceOptions, verifyEvidence } from '../protocol/signed/evidence.ts';
export type { Device, DeviceOptions, DirectoryStatus, EnrolOptions, Load } from './device/device.ts';
export { type ConnectOptions, type KeyStatus, Obu } from './device/obu.ts';
export { type Anchor, webCryptoAnchor } from './device/platform/anchor.ts';
export type { Clock } from './device/platform/clock.ts';
export type { Keystore } from './device/platform/keystore.ts';
export type { Broadcast, DeviceEvents, Message, PseudonymousBroadcast } from './device/radio/api/events.ts';
export type { Group, GroupEvents, GroupMessage, GroupOptions } from './device/radio/api/group.ts';
export type { CloseReason, PoolState, Receipt, SendOptions, Session } from './device/radio/api/session.ts';
export type { Address, Transport } from './device/radio/api/transport.ts';
export type { Handover, HandoverOptions } from './device/radio/handover/rsu-side.ts';
export type { AttachOptions } from './device/radio/handover/vehicle-side.ts';
export type { UnverifiedBroadcast } from './device/radio/signed/broadcasts.ts';
export { Rsu } from './device/rsu.ts';
export type { Standing } from './device/standing.ts';
export type { BulletinStatus } from './device/uplink/bulletins/bulletins.ts';
export { memoryStorage } from './device/uplink/storage/memory.ts';
export type { Storage } from './device/uplink/storage/storage.ts';
export {
  type AuditOptions,
  type AuditReport,
  auditHistory,
  type Finding,
  type Witness,
} from './operator/audit/audit.ts';
