// One token's count over time. Dragging across the chart chooses that range for the whole page.

import { patient } from "./api.js";
import { byId, fill, svg, visible } from "./dom.js";
import { count, figure, interval, moment, short, toSeconds } from "./format.js";
import { Plot, label, line, multiples, path, roundStep, scale, timeLabels } from "./plot.js";
import { chooseRange, reach } from "./scope.js";

const STEPS = ["1s", "5s", "10s", "30s", "1m", "2m", "5m", "10m", "15m", "30m", "1h", "2h", "3h", "6h", "12h", "1d", "7d"];
const POINTS = 100;
const OVERVIEW_SECONDS = 86_400;
const LEFT = 44;
const DRAG_PIXELS = 8;

const box = byId("series");
const plot = new Plot(box);
let shown = null;
let pointer = null;
let pressed = null;

const fetchSeries = patient(show, (error) => error.code === "disconnected" || say(error.message));

/** `span` is what the lookup's answer covers; it has none for all time. */
export function updateHistory(sketch, scope, token, span) {
  byId("history").hidden = token === null;
  if (token === null) return fetchSeries(null);
  if (!reach(sketch)) return say('To chart a token over time, give the sketch a history, such as history = "7d".', true);
  const recent = Math.min(reach(sketch), OVERVIEW_SECONDS);
  const seconds = span ? (Date.parse(span.end) - Date.parse(span.start)) / 1000 : recent;
  const step = STEPS.find((size) => seconds / toSeconds(size) <= POINTS) ?? STEPS.at(-1);
  return fetchSeries("query", { ...scope, ...(span ? {} : { start: `-${recent}s` }), token, step });
}

function say(text, brief = false) {
  shown = null;
  box.classList.toggle("brief", brief);
  for (const id of ["series-title", "series-reading"]) fill(byId(id));
  plot.say(visible(text));
}

function show({ results: [result], weighted }) {
  if (!result.series?.length) return say(result.error?.message ?? "No counts are kept for this span.");
  const lengths = result.series.map(({ start, end }) => Date.parse(end) - Date.parse(start));
  // The last point is still filling. Of the others, older ones may be coarser, and show their mean.
  const unit = Math.min(...(lengths.length > 1 ? lengths.slice(0, -1) : lengths)) || 1;
  const points = result.series.map((point, index) => ({
    ...point,
    from: Date.parse(point.start),
    to: Date.parse(point.end),
    share: Math.min(1, unit / (lengths[index] || 1)),
  }));
  shown = { token: result.token, points, isFilling: lengths.at(-1) < unit };
  box.classList.remove("brief");
  fill(byId("series-title"), `${weighted ? "Weight" : "Count"} per ${per(unit / 1000)}`);
  draw();
}

function per(seconds) {
  const units = [["day", 86_400], ["hour", 3600], ["minute", 60], ["second", 1]];
  const [name, size] = units.find(([, size]) => seconds % size === 0) ?? units.at(-1);
  return seconds === size ? name : `${count(seconds / size)} ${name}s`;
}

function draw() {
  const { token, points } = shown;
  const peak = points.reduce((best, point) => (point.estimate * point.share > best.estimate * best.share ? point : best));
  const [start, end] = [points[0].from, Math.max(points.at(-1).to, points[0].from + 1)];
  const description = `${visible(token)} since ${moment(start)}: at most ${figure(peak.estimate)}, at ${moment(peak.from)}`;
  plot.draw(description, (width, height) => {
    const most = Math.max(1, ...points.map((point) => point.upper * point.share));
    const step = Math.max(1, roundStep(most, 4));
    const top = Math.ceil(most / step) * step;
    const x = scale(start, end, LEFT, width - 5);
    const y = scale(0, top, height - 20, 6);
    shown.timeAt = (pixel) => Math.min(end, Math.max(start, scale(LEFT, width - 5, start, end)(pixel)));
    const stairs = (name, some = points) => some.flatMap((p) => [p.from, p.to].map((time) => [x(time), y(p[name] * p.share)]));
    const whole = shown.isFilling ? points.slice(0, -1) : points;
    const picked = pointer === null ? peak : (points.find((p) => shown.timeAt(pointer) < p.to) ?? points.at(-1));
    const bounds = picked.lower === picked.upper ? "" : ` (${interval(picked)})`;
    const when = `${pointer === null ? "peak " : ""}${moment(picked.from)} – ${moment(picked.to)}`;
    fill(byId("series-reading"), `${when} · ${figure(picked.estimate)}${bounds}${shown.isFilling && picked === points.at(-1) ? " so far" : ""}`);
    const column = (from, to, kind) => svg("rect", { class: kind, x: from, y: 6, width: Math.max(1, to - from), height: height - 26 });
    const dragged = pressed !== null && pointer !== null;
    return [
      svg("path", { class: "area", d: path([[x(start), y(0)], ...stairs("estimate"), [x(end), y(0)]]) }),
      ...multiples(step, 0, top).flatMap((tick) => [
        line(x(start), y(tick), x(end), y(tick), "grid"),
        label(LEFT - 6, y(tick) + 4, "end", short(tick)),
      ]),
      svg("path", { class: "band", d: path([...stairs("upper"), ...stairs("lower").reverse()]) }),
      svg("path", { class: "curve", d: path(stairs("estimate", whole)) }),
      ...(shown.isFilling ? [svg("path", { class: "curve filling", d: path(stairs("estimate").slice(-3)) })] : []),
      ...timeLabels(start, end, x, width, height),
      ...(dragged ? [column(Math.min(pressed, pointer), Math.max(pressed, pointer), "picked")] : []),
      ...(!dragged && pointer !== null ? [column(x(picked.from), x(picked.to), "picked")] : []),
    ];
  });
}

const pixel = (event) => event.clientX - box.getBoundingClientRect().x;

function point(at) {
  pointer = at;
  if (shown) draw();
}

box.onpointermove = (event) => point(pixel(event));
box.onpointerdown = (event) => {
  pressed = pixel(event);
  box.setPointerCapture(event.pointerId);
};
box.onpointerleave = box.onpointercancel = () => point((pressed = null));
box.onpointerup = (event) => {
  const ends = [pressed, pixel(event)].sort((a, b) => a - b);
  if (shown && pressed !== null && ends[1] - ends[0] > DRAG_PIXELS) chooseRange(...ends.map(shown.timeAt));
  point((pressed = null));
};
