// Each phone app's settings for a server and a token, and its set-up link if it has one.

const query = (fields) =>
  Object.entries(fields)
    .map(([name, value]) => `${name}=${encodeURIComponent(value)}`)
    .join("&");

const base64 = (text) => btoa(String.fromCharCode(...new TextEncoder().encode(text)));

export function apps(server, token) {
  const [owntracks, overland] = [`${server}v1/owntracks`, `${server}v1/overland`];
  const osmand = `${server}v1/osmand?token=${token}`;
  // Mode 3 is HTTP. Monitoring 2 is "move": the app's default reports too seldom to show short visits.
  const configuration = {
    _type: "configuration",
    mode: 3,
    url: owntracks,
    auth: true,
    username: "sojourn",
    password: token,
  };
  const often = { monitoring: 2, locatorInterval: 60, locatorDisplacement: 50, moveModeLocatorInterval: 60 };
  return {
    OwnTracks: {
      settings: { Mode: "HTTP", URL: owntracks, Username: "sojourn", Password: token },
      link: `owntracks:///config?${query({ inline: base64(JSON.stringify({ ...configuration, ...often })) })}`,
    },
    Overland: {
      settings: { "Receiver endpoint": overland, "Access token": token },
      link: `overland://setup?${query({ url: overland, token })}`,
    },
    "Traccar Client": {
      settings: { "Server URL": osmand },
      link: `org.traccar.client://config?${query({ url: osmand })}`,
    },
    GPSLogger: {
      settings: { "Custom URL": `${osmand}&lat=%LAT&lon=%LON&timestamp=%TIMESTAMP&accuracy=%ACC` },
      link: `gpslogger://properties/${server}page/Sojourn.properties?${query({ token, server })}`,
    },
    OsmAnd: { settings: { "Online tracking, web address": `${osmand}&lat={0}&lon={1}&timestamp={2}` } },
  };
}
