// A trip's path, leg by leg.

/** Reads an encoded polyline of precision 5. */
function decode(text) {
  const numbers = [];
  let [value, scale] = [0, 1];
  for (const character of text) {
    const bits = character.charCodeAt(0) - 63;
    value += (bits % 32) * scale;
    scale *= 32;
    if (bits >= 32) continue;
    numbers.push((numbers.at(-2) ?? 0) + (value % 2 ? -(value + 1) / 2 : value / 2));
    [value, scale] = [0, 1];
  }
  return numbers.flatMap((lat, at) => (at % 2 ? [] : [{ lat: lat / 1e5, lon: numbers[at + 1] / 1e5 }]));
}

/** A trip's legs, each with its own `points`. */
export function legsOf(trip) {
  const points = decode(trip.path);
  return trip.legs.map((leg, at) => ({
    ...leg,
    points: points.slice(trip.legs[at - 1]?.last_point ?? 0, leg.last_point + 1),
  }));
}

export const isRoute = (leg) => leg.mode !== "unknown" && leg.mode !== "flight";

/** About where the user was at a moment, if it lies in one of these legs. */
export function positionAt(legs, ms) {
  const leg = legs.find(({ start, end }) => Date.parse(start) <= ms && ms <= Date.parse(end));
  const share = leg && (ms - Date.parse(leg.start)) / (Date.parse(leg.end) - Date.parse(leg.start));
  return leg?.points[Math.round(share * (leg.points.length - 1))];
}
