// Times are shown by the user's own clock, which is the one in the record's text, and never by the browser's.

export const dayOf = (time) => time.slice(0, 10);
export const clockOf = (time) => time.slice(11, 16);
export const percent = (share) => `${Math.floor(share * 100 + 1e-9)}%`;
export const placeName = (place) => (place ? place.name || place.category || place.id : "Unknown place");

const noon = (day) => new Date(`${day}T12:00:00Z`);

export const shiftDay = (day, days) => dayOf(new Date(noon(day).getTime() + days * 86400e3).toISOString());

export const dayName = (day, parts) => noon(day).toLocaleDateString("en-GB", { ...parts, timeZone: "UTC" });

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
  return `${Math.floor(minutes / 60)} h` + (minutes % 60 ? ` ${minutes % 60} min` : "");
}

export const distance = (metres) =>
  metres < 995
    ? `${metres < 100 ? Math.round(metres) : Math.round(metres / 10) * 10} m`
    : `${(metres / 1000).toFixed(1)} km`;

export const metresBetween = (a, b) => L.latLng(a.lat, a.lon).distanceTo([b.lat, b.lon]);

/** The classes that decide a stay's colour, in the list, the ribbon and the map alike. */
export function toneOf(stay) {
  if (stay.source === "user") return "yours";
  return (stay.confidence >= 0.7 ? "likely" : "unsure") + (stay.provisional ? " provisional" : "");
}
