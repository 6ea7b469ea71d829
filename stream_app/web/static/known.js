// What the page knows of one user's surroundings: their places, the mapped ones, outlines, and the ways that they go.

import { get, ofUser } from "./api.js";
import { folded, metresBetween, placeName, shiftDay } from "./format.js";
import { isRoute, legsOf } from "./paths.js";

const SAME_PLACE_M = 500;
const WAYS_DAYS = 31;
const WAYS_TRIPS = 500;

export const newId = () => crypto.getRandomValues(new BigUint64Array(1))[0].toString(36);

export const withoutRepeats = (places) =>
  places.filter(
    (
      (seen) => (place) =>
        !seen.has(place.id) && seen.add(place.id)
    )(new Set()),
  );

export class Known {
  #rings = new Map();
  #ways = {};
  #named = [];
  #listed = [];

  /** `onMore` is called when something that was asked for has come. */
  constructor(user, onMore) {
    Object.assign(this, { user, onMore });
  }

  /** The user's own and visited places. One that was just named counts before the server lists it. */
  get mine() {
    return [...this.#listed, ...this.#named];
  }

  async loadMine() {
    this.#listed = (await get(ofUser(this.user, "places"))).places;
    this.#named = this.#named.filter(({ id }) => !this.#listed.some((place) => place.id === id));
  }

  /** The user's places, and the mapped ones around a position. */
  async around({ lat, lon }, radius) {
    const [mapped] = await Promise.all([get("page/places", { lat, lon, radius }), this.loadMine()]);
    return withoutRepeats([...this.mine, ...mapped.places]);
  }

  /** The place that a typed name means at a position, and the feedback that must come first if it is new. */
  named(name, at, places) {
    const alike = [...this.#named, ...places].filter(
      (place) => folded(placeName(place)) === folded(name) && metresBetween(at, place) <= SAME_PLACE_M,
    );
    const [nearest] = alike.sort((a, b) => metresBetween(at, a) - metresBetween(at, b));
    const place = nearest ?? { id: `own-${newId()}`, name, lat: at.lat, lon: at.lon };
    if (!nearest) this.#named.push(place);
    return [place, this.#named.includes(place) ? [{ action: "add_place", place }] : []];
  }

  /** A mapped place's outline, or nothing until that has come. */
  ringsOf(id) {
    if (id && !this.#rings.has(id)) {
      this.#rings.set(id, []);
      get("page/outline", { id }).then(
        ({ rings }) => rings.length && this.#rings.set(id, rings) && this.onMore(),
        () => this.#rings.delete(id),
      );
    }
    return this.#rings.get(id) ?? [];
  }

  /** The routes of the weeks around a day. Without tiles, they stand in for the streets. */
  waysAround(day) {
    const middle = `${day.slice(0, 7)}-15`;
    if (this.#ways.middle !== middle) {
      const ways = (this.#ways = { middle, lines: [] });
      const period = { from: shiftDay(middle, -WAYS_DAYS), to: shiftDay(middle, WAYS_DAYS), limit: WAYS_TRIPS };
      get(ofUser(this.user, "trips"), period).then(
        ({ trips }) => {
          ways.lines = trips
            .flatMap(legsOf)
            .filter(isRoute)
            .map((leg) => leg.points);
          this.onMore();
        },
        () => (ways.middle = null),
      );
    }
    return this.#ways.lines;
  }
}
