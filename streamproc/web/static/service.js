// The figures of the sketch as a whole, and of the enrichments.

import { byId, fill, html, tile } from "./dom.js";
import { bytes, figure, plural, whole } from "./format.js";

export function showService({ sketch, status: { workers, enrichments = [] } }) {
  const { tally, width, depth, memory, revision = 1 } = sketch;
  const known = (value) => (sketch.as_of ? figure(value) : "–");
  const outside = tally.late + tally.future;
  fill(byId("service-scope"), `over all time${sketch.group_by ? ` and every ${sketch.group_by}` : ""}`);
  fill(
    byId("service-figures"),
    tile("Records", known(tally.records), outside ? `${figure(outside)} of them outside any window` : "read from Kafka"),
    tile("Lag", known(sketch.lag), `records waiting for ${plural(workers.length, "worker")}`, "lag"),
    tile("Dead letters", known(tally.dead_letters), "records that could not be read", "dead"),
    tile("Size", bytes(memory ?? 8 * depth * width), `${memory ? "" : `${depth} × ${whole(width)} counters, `}revision ${revision}`),
  );
  byId("enrichments").hidden = !enrichments.length;
  fill(byId("enrichments"), ...enrichments.flatMap((enrichment) => describe(enrichment, known)));
}

function describe({ name, topic, to, written, filtered, dead_letters, lag, awaited }, known) {
  const waiting = awaited.length ? `waiting for the sketch ${awaited.join(" and ")}` : "events still to write";
  const tiles = [
    tile("Written", known(written), "events with their counts"),
    tile("Lag", known(lag), waiting),
    tile("Dead letters", known(dead_letters), "events that were too large"),
    tile("Left out", known(filtered), "by its where"),
  ];
  return [html("h2", {}, `Enrichment ${name} `, html("span", { class: "muted" }, `${topic} → ${to}`)), html("dl", { class: "figures" }, ...tiles)];
}
