// Long tokens in a list, cut so that the parts that tell them apart stay.

const common = (a, b) => {
  const at = a.findIndex((character, index) => character !== b[index]);
  return at < 0 ? a.length : at;
};

/** The letters within `context` of each of the `places`, with an ellipsis for each gap. */
function around(letters, places, context) {
  const isKept = (index) => places.some((place) => Math.abs(index - place) <= context);
  return letters.flatMap((letter, index) => (isKept(index) ? [letter] : isKept(index - 1) ? ["…"] : []));
}

/** For each text, its two ends and every place where it first differs from another text.
 *
 * No two results are alike, so one may have more than `room` characters. */
export function shorten(texts, room) {
  const sorted = [...texts].sort().map((text) => [...text]);
  const shared = sorted.map((letters, index) => (index ? common(sorted[index - 1], letters) : 0));
  const results = sorted.map((letters, index) => {
    if (letters.length <= room) return letters.join("");
    // In sorted order, two texts share the least of what the neighbours between them share.
    const places = new Set([0, letters.length - 1]);
    for (const side of [shared.slice(1, index + 1).reverse(), shared.slice(index + 1)]) {
      side.reduce((least, length) => (length < least ? (places.add(length), length) : least), Infinity);
    }
    const marked = [...places];
    let context = Math.max(1, Math.floor(room / (2 * marked.length - 2)) - 1);
    while (around(letters, marked, context + 2).length <= room) context += 2;
    return around(letters, marked, context).join("");
  });
  const isTwice = (result) => results.indexOf(result) !== results.lastIndexOf(result);
  return new Map(sorted.map((letters, index) => [letters.join(""), isTwice(results[index]) ? letters.join("") : results[index]]));
}
