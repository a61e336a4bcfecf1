// Colours and number formats that the maps and the charts share.

export const SIDE_COLOURS = ["#0072B2", "#CC5599"]; // of scenarios A and B

const WITH_COMMAS = new Intl.NumberFormat("en", { maximumFractionDigits: 20 });
const PALETTES = {
  light: {
    capacity: ["#fbfbf4", "#dcedcf", "#a9d49d"],
    infection: ["#fff5eb", "#fdd0a2", "#fd8d3c", "#d94801", "#7f2704"],
    avoided: "#5c4326", preferred: "#00695c", outside: "#d5d8dc", cull: "#c2185b",
    ink: "#1c2430", halo: "#ffffff", muted: "#5b6675", grid: "#e4e8ed",
  },
  dark: {
    capacity: ["#14181a", "#1c3324", "#2c5c38"],
    infection: ["#1b1512", "#5c2606", "#b84a06", "#fb9a3f", "#ffe6c4"],
    avoided: "#c9a878", preferred: "#4dd0c0", outside: "#3a4048", cull: "#ff6fa5",
    ink: "#e8ecf1", halo: "#101316", muted: "#a2adba", grid: "#303740",
  },
};

export const palette = (dark) => PALETTES[dark ? "dark" : "light"];
export const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
export const mix = (from, to, share) => from.map((value, i) => value + (to[i] - value) * share);

/** Return a colour of the reports, lightened if it is to stand on a dark page. */
export function themed(hex, dark) {
  const [red, green, blue] = rgb(hex);
  const brightness = (0.3 * red + 0.55 * green + 0.15 * blue) / 255;
  if (!dark || brightness > 0.55) return hex;
  const lighter = mix([red, green, blue], [255, 255, 255], brightness < 0.2 ? 0.8 : 0.62 - brightness);
  return `#${lighter.map((value) => Math.round(value).toString(16).padStart(2, "0")).join("")}`;
}

/** Return the [red, green, blue] at a position from 0 to 1 along a list of colours. */
export function along(colours, position) {
  const scaled = position * (colours.length - 1);
  const index = Math.min(Math.floor(scaled), colours.length - 2);
  return mix(rgb(colours[index]), rgb(colours[index + 1]), scaled - index);
}

/** Round a number for the reader, as in 0.0123, 3e-7 or 12,300. */
export function number(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e12);
  return plain ? WITH_COMMAS.format(rounded) : rounded.toExponential();
}
