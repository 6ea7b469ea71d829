// Times are shown by the user's own clock, which is the one in the record's text, and never by the browser's.

export const dayOf = (time) => time.slice(0, 10);
export const clockOf = (time) => time.slice(11, 16);
export const percent = (share) => `${Math.floor(share * 100 + 1e-9)}%`;
export const counted = (count, noun, plural = `${noun}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;

/** Maps write categories like `social_facility`, or like `Dining > Café`. */
export function categoryName(place) {
  const words = (place?.category ?? "").split(/ > |=/).at(-1).replaceAll("_", " ").replaceAll(";", ", ").trim();
  return words === "yes" ? "" : words.charAt(0).toUpperCase() + words.slice(1);
}

export const placeName = (place) => (place ? place.name || categoryName(place) || place.id : "Unknown place");

/** What to say beside a place's name: its category, and what it lies in. */
export function placeKind(place) {
  const category = folded(categoryName(place)) !== folded(placeName(place)) && categoryName(place);
  return [category, place?.within?.name && `in ${place.within.name}`].filter(Boolean).join(" · ");
}

export const folded = (text) =>
  text
    .normalize("NFKD")
    .replace(/[\u0300-\u036f]/g, "")
    .toLowerCase()
    .replace(/\s+/g, " ")
    .trim();

export const matches = (place, text) => folded(`${placeName(place)} ${placeKind(place)}`).includes(folded(text));

export const MODES = { walk: "Walk", bike: "Bike", vehicle: "Vehicle", flight: "Flight", unknown: "No fixes" };

const noon = (day) => new Date(`${day}T12:00:00Z`);

export const shiftDay = (day, days) => dayOf(new Date(noon(day).getTime() + days * 86400e3).toISOString());

export const dayName = (day, parts) => noon(day).toLocaleDateString("en-GB", { ...parts, timeZone: "UTC" });

export const longDay = (day) => dayName(day, { weekday: "short", day: "numeric", month: "short", year: "numeric" });

export const offsetOf = (time) => time.slice(19);

/** The moment `ms`, written by the same clock as the time `like`. */
export function timeLike(ms, like) {
  const aheadMs = Date.parse(`${like.slice(0, 19)}Z`) - Date.parse(like);
  return new Date(ms + aheadMs).toISOString().slice(0, 19) + offsetOf(like);
}

export function today() {
  const now = new Date();
  return dayOf(new Date(now - now.getTimezoneOffset() * 60e3).toISOString());
}

/** How far through `day` a time is, from 0 to 1. */
export function dayShare(time, day) {
  if (dayOf(time) !== day) return dayOf(time) < day ? 0 : 1;
  return (Number(time.slice(11, 13)) * 60 + Number(time.slice(14, 16))) / 1440;
}

export const secondsBetween = (start, end) => (Date.parse(end) - Date.parse(start)) / 1000;

export function duration(seconds) {
  if (seconds < 60) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  if (minutes >= 6000) return `${Math.round(minutes / 60).toLocaleString("en")} h`;
  return `${Math.floor(minutes / 60)} h` + (minutes % 60 ? ` ${minutes % 60} min` : "");
}

export const distance = (metres) =>
  metres < 995
    ? `${metres < 100 ? Math.round(metres) : Math.round(metres / 10) * 10} m`
    : `${(metres / 1000).toFixed(metres < 99950 ? 1 : 0)} km`;

export const metresBetween = (a, b) => L.latLng(a.lat, a.lon).distanceTo([b.lat, b.lon]);

/** Where a place lies as seen from a stay, which tells two of one name apart. */
export function whereFrom(stay, place) {
  const east = (place.lon - stay.lon) * Math.cos((stay.lat * Math.PI) / 180);
  const eighths = Math.round((Math.atan2(east, place.lat - stay.lat) * 4) / Math.PI);
  return `${distance(metresBetween(stay, place))} ${["N", "NE", "E", "SE", "S", "SW", "W", "NW"].at(eighths)}`;
}

/**
 * The classes that decide a stay's colour, in the list, the ribbon and the map alike. In a dense town few stays are
 * sure, so amber is kept for those that an answer would settle: another place is nearly as likely.
 */
export function toneOf(stay) {
  if (stay.source === "user") return "yours";
  const rival = stay.alternatives[0]?.confidence ?? 0;
  const isCloseCall = rival >= 0.2 && rival >= 0.7 * stay.confidence;
  const tone = isCloseCall ? "unsure" : stay.place && stay.confidence >= 0.5 ? "likely" : "plain";
  return tone + (stay.provisional ? " provisional" : "");
}
