// Recent rejects, for the operator and for someone who is setting up a phone.

import { html } from "./dom.js";

export function rejectsTable(rejects) {
  if (!rejects.length) return html("p", { class: "muted" }, "Nothing has been rejected.");
  const row = ({ at_s: time, record }) =>
    html(
      "li",
      {},
      html(
        "time",
        {},
        new Date(time * 1000).toLocaleString("en-GB", {
          day: "numeric",
          month: "short",
          hour: "2-digit",
          minute: "2-digit",
        }),
      ),
      html("span", {}, html("span", { class: "tag unsure" }, record.reason)),
      html("span", { class: "detail" }, record.detail),
      html("small", {}, record.user_id && [html("bdi", {}, record.user_id), " · "], record.source),
    );
  return html("ul", { class: "rejects" }, rejects.map(row));
}
