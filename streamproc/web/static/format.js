// Numbers and times, in the page's one language.

import { visible } from "./dom.js";

const style = (options) => new Intl.NumberFormat("en", options).format;

export const whole = style({ maximumFractionDigits: 0 });
export const percent = style({ style: "percent", maximumFractionDigits: 0 });
export const short = style({ notation: "compact", maximumSignificantDigits: 3 });
export const rough = style({ maximumSignificantDigits: 2 });
export const share = style({ style: "percent", maximumSignificantDigits: 2 });
const oneDecimal = style({ maximumFractionDigits: 1 });
const threeDigits = style({ maximumSignificantDigits: 3 });

/** Decimals only where they matter. */
export function number(value) {
  if (value > 0 && value < 0.001) return value.toExponential(1);
  if (value >= 1e7) return short(value);
  return value >= 100 ? whole(value) : threeDigits(value);
}

export const figure = (value) => (value >= 1e10 ? short(value) : whole(value));
export const count = (value) => (value < 100 ? oneDecimal(value) : figure(value));
export const interval = ({ lower, upper }) => (lower === upper ? whole(lower) : `${whole(lower)} – ${whole(upper)}`);
export const plural = (count, noun) => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;

export function clock(time, seconds = true) {
  const options = { hour: "2-digit", minute: "2-digit", second: seconds ? "2-digit" : undefined };
  return new Date(time).toLocaleTimeString("en-GB", options);
}

export const day = (time) =>
  new Date(time).toLocaleDateString("en-GB", { day: "numeric", month: "short" });

export const zone = (time = Date.now()) =>
  new Intl.DateTimeFormat("en-GB", { timeZoneName: "short" }).formatToParts(new Date(time)).at(-1).value;

/** A clock time, with its day unless that is the day of `beside`, and with its seconds unless they are 0. */
function dated(time, beside = Date.now()) {
  const [date, other] = [new Date(time), new Date(beside)];
  const year = date.getFullYear() === other.getFullYear() ? "" : ` ${date.getFullYear()}`;
  const hours = clock(time, date.getSeconds() > 0);
  return date.toDateString() === other.toDateString() ? hours : `${day(time)}${year} ${hours}`;
}

export const moment = (time) => `${dated(time)} ${zone(time)}`;

export const between = (start, end) =>
  `${zone(start) === zone(end) ? dated(start) : moment(start)} – ${dated(end, start)} ${zone(end)}`;

/** The record times that a reply covers, and its group. */
export const span = ({ span, group }) =>
  `${span ? between(span.start, span.end) : "all time"}${group ? `, ${visible(group)} only` : ""}`;

const UNITS = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86400, w: 604800 };

/** A span as the settings spell it, such as "1h30m"; 0 for none. */
export const toSeconds = (text) =>
  [...(text ?? "").matchAll(/([\d.]+) ?(ms|[smhdw])?/g)].reduce((sum, [, n, unit]) => sum + n * UNITS[unit ?? "s"], 0);

/** A rate in the unit that suits it. */
export function rate(perSecond) {
  const [name, size] = [["second", 1], ["minute", 60]].find(([, size]) => perSecond * size >= 1) ?? ["hour", 3600];
  return `${number(perSecond * size)} ${name === "hour" ? "an" : "a"} ${name}`;
}

export function duration(seconds) {
  if (seconds < 120) return `${whole(seconds)} s`;
  if (seconds < 7200) return `${whole(seconds / 60)} min`;
  return seconds < 172800 ? `${whole(seconds / 3600)} h` : `${whole(seconds / 86400)} days`;
}

/** A length of time as it reads after "per". */
export function unit(seconds) {
  const units = [["day", 86_400], ["hour", 3600], ["minute", 60], ["second", 1]];
  const [name, size] = units.find(([, size]) => seconds % size === 0) ?? units.at(-1);
  return seconds === size ? name : `${count(seconds / size)} ${name}s`;
}

export const bytes = (size) =>
  size >= 2 ** 20 ? `${number(size / 2 ** 20)} MiB` : `${number(size / 2 ** 10)} KiB`;
