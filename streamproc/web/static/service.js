// The figures of the sketch as a whole, and of the enrichments.

import { byId, fill, table } from "./dom.js";
import { bytes, figure, plural, whole } from "./format.js";

export function showService({ sketch, status: { workers, enrichments = [] } }) {
  const { tally, width, depth, memory } = sketch;
  const known = (value) => (sketch.as_of ? figure(value) : "–");
  const outside = tally.late + tally.future;
  const texts = {
    "service-scope": `over all time${sketch.group_by ? ` and every ${sketch.group_by}` : ""}`,
    records: known(tally.records),
    "records-note": outside ? `${figure(outside)} of them outside any window` : "read from Kafka",
    lag: known(sketch.lag),
    "lag-note": `records waiting for ${plural(workers.length, "worker")}`,
    dead: known(tally.dead_letters),
    size: bytes(memory ?? 8 * depth * width),
    "size-note": `${memory ? "" : `${depth} × ${whole(width)} counters, `}revision ${sketch.revision ?? 1}`,
  };
  for (const [id, text] of Object.entries(texts)) fill(byId(id), text);
  byId("enrichments").hidden = !enrichments.length;
  fill(byId("enrichments-body"), table(["Enrichment", "Topics", "Written", "Left out", "Dead letters", "Lag"], enrichments.map(row)));
}

function row({ name, topic, to, written, filtered, dead_letters, lag, awaited }) {
  const waits = awaited.length ? `, waiting for ${awaited.join(" and ")}` : "";
  return [name, `${topic} → ${to}`, ...[written, filtered, dead_letters].map(figure), `${figure(lag)}${waits}`];
}
