import type { Reader, Writer } from './bytes.ts';
import { SakmpError } from './errors.ts';

/** A WGS 84 position in degrees, with an optional altitude in metres. */
export interface Position {
  readonly lat: number;
  readonly lon: number;
  readonly alt?: number;
}

/** A position as it travels: whole numbers counted from the south pole, the antimeridian and 32,768 m below the sea. */
export interface Place {
  /** In 10⁻⁷ degrees. */
  readonly north: number;
  /** In 10⁻⁷ degrees. */
  readonly east: number;
  /** In metres. */
  readonly up: number;
}

const UNITS_PER_DEGREE = 1e7;
const SEA_LEVEL = 2 ** 15;
const EARTH_RADIUS_METRES = 6_371_008.8;

/** Checks a position and rounds it to the form that travels. */
export function toPlace({ lat, lon, alt = 0 }: Position): Place {
  const isWithin = (value: number, most: number): boolean => Number.isFinite(value) && Math.abs(value) <= most;
  if (!isWithin(lat, 90) || !isWithin(lon, 180) || !isWithin(alt, SEA_LEVEL - 1)) {
    throw new SakmpError(
      'invalid-argument',
      `(${lat}, ${lon}) at ${alt} m is not a position. Latitude runs from -90 to 90 and longitude from -180 to 180.`,
    );
  }
  return {
    north: Math.round((lat + 90) * UNITS_PER_DEGREE),
    east: Math.round((lon + 180) * UNITS_PER_DEGREE) % (360 * UNITS_PER_DEGREE),
    up: Math.round(alt) + SEA_LEVEL,
  };
}

/** A place in degrees and metres again. */
export function toPosition({ north, east, up }: Place): Position {
  return {
    lat: (north - 90 * UNITS_PER_DEGREE) / UNITS_PER_DEGREE,
    lon: (east - 180 * UNITS_PER_DEGREE) / UNITS_PER_DEGREE,
    alt: up - SEA_LEVEL,
  };
}

/** Writes a place, or that the device has no fix. */
export function writePlace(writer: Writer, place: Place | undefined): Writer {
  writer.flag(place !== undefined);
  return place ? writer.u32(place.north).u32(place.east).u16(place.up) : writer;
}

/** The inverse of {@link writePlace}. */
export function readPlace(reader: Reader): Place | undefined {
  if (!reader.flag()) return undefined;
  const place = { north: reader.u32(), east: reader.u32(), up: reader.u16() };
  if (place.north > 180 * UNITS_PER_DEGREE || place.east >= 360 * UNITS_PER_DEGREE) {
    reader.fail('its place is not on Earth');
  }
  return place;
}

/** Metres along the ground. The haversine formula has no special case at the poles or the antimeridian. */
export function distance(a: Position, b: Position): number {
  const radians = Math.PI / 180;
  const haversine = (degrees: number): number => Math.sin((degrees * radians) / 2) ** 2;
  const h = haversine(b.lat - a.lat) + Math.cos(a.lat * radians) * Math.cos(b.lat * radians) * haversine(b.lon - a.lon);
  return 2 * EARTH_RADIUS_METRES * Math.asin(Math.sqrt(Math.min(1, h)));
}
