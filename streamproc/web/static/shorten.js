// Long tokens in a list, cut so that the part that tells them apart stays.

const HEAD = 12;
const CONTEXT = 6;

const common = (a, b) => {
  const at = a.findIndex((character, index) => character !== b[index]);
  return at < 0 ? a.length : at;
};

/** For each text, at most `room` characters: its start, and what follows all it shares with another. */
export function shorten(texts, room) {
  const sorted = [...texts].sort().map((text) => [text, [...text]]);
  const head = Math.min(HEAD, Math.floor(room / 4));
  return new Map(
    sorted.map(([text, letters], index) => {
      if (letters.length <= room) return [text, text];
      const neighbours = [sorted[index - 1], sorted[index + 1]].filter(Boolean);
      const differs = Math.max(0, ...neighbours.map(([, other]) => common(letters, other)));
      const part = (from, to) => letters.slice(from, to).join("");
      const tail = Math.floor(room / 2);
      if (differs < room - tail - CONTEXT) return [text, `${part(0, room - tail - 1)}…${part(-tail)}`];
      const rest = room - head - 1;
      const from = Math.max(head, differs - Math.floor(rest / 2));
      const kept = from + rest >= letters.length ? part(-rest) : `${part(from, from + rest - 1)}…`;
      return [text, `${part(0, head)}…${kept}`];
    }),
  );
}
