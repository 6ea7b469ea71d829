// The server. The token travels in a header, so it stays out of the address bar and the history.

const KEY = "sojourn.token";
const RECONNECT_MS = 2000;

export class HttpError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY),
  set: (secret, remember) => (remember ? localStorage : sessionStorage).setItem(KEY, secret),
  clear: () => [sessionStorage, localStorage].forEach((storage) => storage.removeItem(KEY)),
};

const address = (path, query) =>
  `${path}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== ""))}`;
const bearer = (secret) => (secret ? { Authorization: `Bearer ${encodeURIComponent(secret)}` } : {});
const failure = (status, reply) => new HttpError(status, reply?.error ?? `the server answered ${status}`);

export async function call(path, query = {}, { secret = token.get(), ...options } = {}) {
  const response = await fetch(address(path, query), { ...options, headers: bearer(secret) });
  if (response.ok) return response;
  throw failure(response.status, await response.json().catch(() => null));
}

export const get = async (...request) => (await call(...request)).json();

export const post = (path, body) => get(path, {}, { method: "POST", body });

export const ofUser = (user, route) => `v1/users/${encodeURIComponent(user)}/${route}`;

export const inWords = (error) => (error instanceof TypeError ? "The server cannot be reached." : error.message);

/** Sends records in order. Resolves to "applied", or to "queued" if they have yet to take effect. */
export async function sendFeedback(user, records) {
  let reply;
  for (const record of records) reply = await post("v1/feedback", JSON.stringify({ user_id: user, ...record }));
  return reply.status;
}

/** Unlike `fetch`, this tells `onProgress` what share of the file has been sent. */
export function upload(path, query, file, onProgress) {
  return new Promise((resolve, reject) => {
    const request = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    request.open("POST", address(path, query));
    for (const header of Object.entries(bearer(token.get()))) request.setRequestHeader(...header);
    request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
    request.upload.onload = () => onProgress(1);
    request.onload = () =>
      request.status === 200 ? resolve(request.response) : reject(failure(request.status, request.response));
    request.onerror = () => reject(new Error("The file could not be read, or the server could not be reached."));
    request.send(file);
  });
}

/** Calls `onEvent` on connecting and at every event, since the page reads its view afresh. Returns how to stop. */
export function listen(user, onEvent, onConnection) {
  const control = new AbortController();
  const { signal } = control;
  (async () => {
    while (!signal.aborted) {
      try {
        const reader = (
          await call("v1/events", { u: user, events: "visit,presence,trip" }, { signal })
        ).body.getReader();
        onConnection(true);
        while (!(await reader.read()).done) onEvent();
      } catch (error) {
        if (error.status === 401) onEvent();
      }
      if (!signal.aborted) onConnection(false);
      await new Promise((resolve) => setTimeout(resolve, RECONNECT_MS));
    }
  })();
  return () => control.abort();
}
