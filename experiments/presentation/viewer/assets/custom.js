// Turn off KaTeX: Solara would typeset a scenario's name if it held dollar signs.
window.solara = { ...window.solara, renderKatex() {} };

// Solara's page forbids zooming on a phone.
document.querySelector("meta[name=viewport]").content = "width=device-width, initial-scale=1";
