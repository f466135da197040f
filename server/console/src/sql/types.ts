export type Family = "number" | "instant" | "boolean" | "text" | "other";

const FAMILIES: [Family, RegExp][] = [
  ["number", /^(smallint|integer|bigint|real|double precision|oid|numeric(\(.*\))?)$/],
  ["instant", /^(date|timestamp[^[]*)$/],
  ["boolean", /^boolean$/],
  ["text", /^(text|name|uuid|character[^[]*)$/],
];

export function familyOf(type: string): Family {
  return FAMILIES.find(([, pattern]) => pattern.test(type))?.[0] ?? "other";
}

/** PostgreSQL's short spelling, for narrow places. */
export function shortType(type: string): string {
  return type
    .replace(/^(timestamp|time)(\(\d\))? with time zone/, "$1tz$2")
    .replace(" without time zone", "")
    .replace("character varying", "varchar")
    .replace("double precision", "float8");
}

/** Milliseconds since 1970, taking a date or plain timestamp as UTC. NaN for the likes of `infinity`. */
export function instantOf(text: string): number {
  const parts = /^(\d{4}-\d\d-\d\d)(?: ([\d:.]+)(?:([+-]\d\d)(:\d\d)?)?)?$/.exec(text);
  if (parts === null) {
    return Number.NaN;
  }
  const [, day, time = "00:00:00", hours = "+00", minutes = ":00"] = parts;
  return Date.parse(`${day}T${time}${hours}${minutes}`);
}
