export type { Device as DeviceRecord, IssuedToken, Removal } from '../../protocol/api/devices.ts';
export type { Propagation } from '../../protocol/api/status.ts';
export { SakmpError } from '../../protocol/core/errors.ts';
export type { LineOptions, ServiceToken } from './api-connection.ts';
export { OperatorClient } from './client.ts';
