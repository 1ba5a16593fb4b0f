// Reading the embedded data, and writing figures. Text reaches the page only through `textContent`.

const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);

function unpack(base64, Type = Float32Array) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return Array.from(new Type(bytes.buffer));
}

function element(name, text, className = "") {
  return Object.assign(document.createElement(name), { textContent: text, className });
}

const whole = (value) => value.toLocaleString("en-US");
const count = (amount, noun) => `${whole(amount)} ${noun}${amount === 1 ? "" : "s"}`;

function number(value) {
  if (!Number.isFinite(value)) return "-";
  return Math.abs(value) >= 100 && Math.abs(value) < 1e9 ? whole(Math.round(value)) : value.toPrecision(3);
}

const exact = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 6 });

function percent(share, alpha) {
  const decimals = Math.max(1, -Math.floor(Math.log10(alpha)) - 1);
  return Number.isFinite(share) ? `${(100 * share).toFixed(decimals)}%` : "-";
}

// plotly reads a few HTML tags in its text.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
