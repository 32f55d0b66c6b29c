// The drawing of one token's posterior, with its estimate, its interval and count-min.

import { svg } from "./dom.js";
import { count, interval, share, whole } from "./format.js";
import { label, line, multiples, roundStep, scale } from "./plot.js";

const LEFT = 42;
const TOP = 40;
const BELOW = 50;
const BAR_PIXELS = 7;
const LETTER_PIXELS = 7.4;
const FEWEST_COUNTS = 10;

/** The counts to show: the marks, and all but the far end of the left tail. */
function extent({ lower, estimate, count_min }, cells) {
  const first = cells[0]?.start ?? lower;
  // A tail that reaches far would squeeze the rest into one bar.
  const near = Math.max(first, lower - Math.ceil((count_min - lower) / 2) - FEWEST_COUNTS);
  const low = Math.max(0, Math.min(near, lower, Math.floor(estimate), count_min - FEWEST_COUNTS));
  return [low, Math.max(count_min, low + FEWEST_COUNTS)];
}

/** Bars of `size` counts each, the last of which ends at `high`. */
function bars(cells, low, high, size) {
  const found = [];
  for (let end = high; end >= low; end -= size) {
    const start = Math.max(end - size + 1, 0);
    const overlap = (cell) => Math.max(0, Math.min(end, cell.end) - Math.max(start, cell.start) + 1);
    const mass = cells.reduce((sum, cell) => sum + (cell.mass * overlap(cell)) / (cell.end - cell.start + 1), 0);
    found.unshift({ start, end, mass });
  }
  return found;
}

function barShapes(all, { lower, upper }, x, floor, width) {
  const most = Math.max(...all.map((bar) => bar.mass));
  const step = roundStep(most, 5);
  const y = scale(0, most, floor, TOP);
  const grid = multiples(step, step, most).flatMap((tick) => [
    line(LEFT, y(tick), width, y(tick), "grid"),
    label(LEFT - 6, y(tick) + 4, "end", share(tick)),
  ]);
  const rectangles = all.filter((bar) => bar.mass > 1e-6).map(({ start, end, mass }) => {
    const room = x(end + 1) - x(start);
    const gap = Math.max(1, room / 10);
    const height = Math.max(1, floor - y(mass));
    const box = { x: x(start - 0.5) + gap / 2, y: floor - height, width: Math.max(1, room - gap), height };
    const title = svg("title", {}, `${interval({ lower: start, upper: end })}: ${share(mass)}`);
    return svg("rect", { ...box, class: end >= lower && start <= upper ? "inside" : "outside" }, title);
  });
  return [...grid, ...rectangles];
}

export function posteriorShapes(result, width, height) {
  const { starts = [], ends, mass } = result.distribution ?? {};
  const cells = starts.map((start, index) => ({ start, end: ends[index], mass: mass[index] }));
  const [low, high] = extent(result, cells);
  const all = bars(cells, low, high, Math.ceil((high - low + 1) / ((width - LEFT) / BAR_PIXELS)));
  const x = scale(all[0].start - 0.5, high + 0.5, LEFT, width - 2);
  const floor = height - BELOW;
  const half = (text) => (text.length * LETTER_PIXELS) / 2;
  const centred = (at, y, text, kind) =>
    label(Math.min(Math.max(at, half(text)), width - half(text)), y, "middle", text, kind);
  const step = Math.max(1, roundStep(high - low, Math.max(2, (width - LEFT) / (2 * half(whole(high)) + 26))));
  const [from, to] = [x(result.lower - 0.5), x(result.upper + 0.5)];
  const band = svg("rect", { class: "area", x: from, y: TOP, width: to - from, height: floor - TOP });
  const estimate = `estimate ${count(result.estimate)}`;
  const limit = x(result.count_min);
  // The estimate's label keeps clear of count-min's line, on whichever side has room.
  const clear = half(estimate) + 6;
  const beside = limit > 2 * clear ? Math.min(x(result.estimate), limit - clear) : limit + clear;
  return [
    ...(cells.length ? barShapes(all, result, x, floor, width) : [band]),
    line(LEFT, floor, width, floor, "axis"),
    ...multiples(step, low, high)
      .filter((tick) => x(tick) + half(whole(tick)) < width + 6)
      .map((tick) => label(x(tick), floor + 15, "middle", whole(tick))),
    svg("path", { class: "interval", d: `M${from} ${floor + 21}v7H${to}v-7` }),
    centred((from + to) / 2, floor + 44, `95%: ${interval(result)}`, "bounds"),
    line(x(result.estimate), TOP - 6, x(result.estimate), floor, "estimate"),
    line(limit, 16, limit, floor, "count-min"),
    centred(beside, TOP - 11, estimate, "estimate"),
    centred(limit, 11, `count-min ${whole(result.count_min)}`, "count-min"),
  ];
}
