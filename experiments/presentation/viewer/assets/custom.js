// Turn off KaTeX: Solara would typeset a scenario's name if it held dollar signs.
window.solara = { ...window.solara, renderKatex() {} };
