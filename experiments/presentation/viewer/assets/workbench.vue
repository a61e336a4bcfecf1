<!--
The page below the bar. It sends requests to its Tab (tab.py), one at a time, and draws the states and
frames that come back (messages.py). The browser owns the text in the boxes, so that a late reply
cannot undo what is being typed.
-->
<template>
  <div class="workbench" :class="{ paired, busy }">
    <div v-if="busy || !frame" class="working" role="status"><span class="spinner"></span>Working…</div>
    <div v-if="problem" class="problem" role="alert">
      <p><component :is="part.tag" v-for="(part, i) in pieces(problem)" :key="i">{{ part.text }}</component></p>
      <button class="icon" aria-label="Dismiss" @click="problem = ''">✕</button>
    </div>

    <main v-if="frame">
      <div class="tools">
        <span class="clock">{{ when(frame.time) }} of {{ number(state.duration, 7) }}</span>
        <span v-if="!state.units.time" class="remark">All values are dimensionless</span>
        <span class="segments" role="group" aria-label="Tool">
          <button :aria-pressed="String(!tool)" @click="tool = ''">Inspect</button>
          <button v-for="(each, kind) in tools" :key="kind" :aria-pressed="String(tool === kind)" :disabled="!hasMap" @click="tool = kind">{{ each.name }}</button>
        </span>
        <span class="segments" role="group" aria-label="Zoom">
          <button aria-label="Zoom out" :disabled="zoom === 1" @click="magnify(0.5)">−</button>
          <button class="zoom" title="Show the whole map" @click="magnify(0)">{{ number(zoom, 2) }}×</button>
          <button aria-label="Zoom in" @click="magnify(2)">+</button>
        </span>
        <label>Colour by
          <select :value="state.settings.colour_by" @change="setOption('colour_by', $event.target.value)">
            <option v-for="(_, trait) in state.colours" :key="trait">{{ trait }}</option>
          </select>
        </label>
        <label><input type="checkbox" :checked="state.settings.tracks" @click.prevent="setOption('tracks', !state.settings.tracks)"> Tracks</label>
        <p v-if="tool" class="remark advice">{{ tools[tool].advice }}
          <label>{{ tools[tool].quantity }}{{ tool === 'cull' && state.units.time ? ' (/day)' : '' }} <input v-model="tools[tool].value"></label>
        </p>
      </div>

      <section class="card scenes">
        <div v-for="(side, s) in state.sides" :key="s" class="scene" :class="'side-' + letter(s)">
          <h2><span v-if="paired" class="badge">{{ letter(s) }}</span><span class="name">{{ title(s) }}</span>
            <span class="head-count">{{ frame.sides[s].mice.toLocaleString('en') }} simulated mice</span></h2>
          <p class="remark status" title="From the mean field. The critical capacity is that at which R₀ is 1.">{{ side.threshold }}</p>
          <div class="map" :style="shape(side.land)">
            <canvas :data-map="s + ' mice'" :class="{ drawing: tool }" role="img" :aria-label="'The mice of scenario ' + letter(s)"></canvas>
            <span v-if="mapRemark(s)" class="sample">{{ mapRemark(s) }}</span>
          </div>
          <p v-for="stop in frame.sides[s].stops" :key="stop" class="stop">
            <component :is="part.tag" v-for="(part, i) in pieces(stop)" :key="i">{{ part.text }}</component></p>
        </div>
        <div class="legend">
          <span v-for="(colour, name) in state.colours[state.settings.colour_by]" :key="name"><i class="dot" :style="{ background: themed(colour) }"></i>{{ name }}</span>
          <span v-for="key in mapKeys" :key="'key ' + key.label"><i :class="key.mark" :style="{ color: key.colour }"></i>{{ key.label }}</span>
          <span v-if="frame.capacity" class="colour-bar">{{ withUnit('Capacity', 'density') }}
            <span class="ramp" :style="ramp('capacity')"><span v-for="[at, label] in frame.capacity.ticks" :key="at" :style="{ left: 100 * at + '%' }">{{ label }}</span></span>
          </span>
        </div>
      </section>

      <section v-if="mouse" class="card mouse">
        <h2><span v-if="paired" class="badge" :class="'side-' + letter(mouse.side)">{{ letter(mouse.side) }}</span>
          <span class="name">Mouse {{ mouse.id }}</span><button class="icon" aria-label="Close the mouse" @click="ask('select')">✕</button></h2>
        <p v-if="!mouse.alive" class="stop">This mouse has died.{{ mouse.facts ? ' These are its last values.' : '' }}</p>
        <dl>
          <div v-for="(text, label) in mouse.facts" :key="label"><dt>{{ label }}</dt>
            <dd><component :is="part.tag" v-for="(part, i) in pieces(text)" :key="i">{{ part.text }}</component>
              <button v-if="label === 'Infected by' && mouse.source" class="link" @click="ask('select', { side: mouse.side, mouse: mouse.source })">Show it</button></dd>
          </div>
        </dl>
      </section>

      <section class="card infection">
        <h2><span class="name">Where the infection is</span></h2>
        <div class="small-maps">
          <template v-for="(side, s) in state.sides">
            <figure v-for="method in ['agents', 'mean field']" :key="s + method">
              <figcaption><span v-if="paired" class="badge" :class="'side-' + letter(s)">{{ letter(s) }}</span>{{ method }}</figcaption>
              <div class="map" :style="shape(side.land)"><canvas :data-map="s + ' ' + method" role="img" :aria-label="'Infectious mice: ' + method"></canvas></div>
            </figure>
          </template>
        </div>
        <div class="legend"><span class="colour-bar">{{ withUnit('Infectious', 'density') }}{{ frame.infection.log ? ', log scale' : '' }}
          <span class="ramp" :style="ramp('infection')"><span v-for="[at, label] in frame.infection.ticks" :key="at" :style="{ left: 100 * at + '%' }">{{ label }}</span></span>
        </span></div>
      </section>

      <section class="charts">
        <div v-for="(heading, name) in chartTitles" :key="name" class="card" :class="name">
          <h2><span class="name">{{ heading }}</span>
            <select v-if="name === 'density' && paired" v-model="chartState" aria-label="State in the chart">
              <option value="">all</option><option v-for="(_, each) in state.colours.state" :key="each">{{ each }}</option>
            </select></h2>
          <div class="chart" :data-chart="name"></div>
          <div class="legend">
            <span v-for="(key, i) in legends[name]" :key="i">
              <svg v-if="key.dashes" width="22" height="8"><path d="M0 4H22" :stroke="key.colour" :stroke-width="key.width" :stroke-dasharray="key.dashes.join()" :opacity="key.opacity"/></svg>
              <i v-else class="dot" :style="{ background: key.colour }"></i>{{ key.label }}</span>
          </div>
        </div>
      </section>

      <section class="card about">
        <p><b>Agents</b> are simulated mice, each of which moves, breeds, meets others and dies by chance.</p>
        <p>The <b>mean field</b> solves equations for the same rates, as if the mice were so many that chance did not matter.</p>
        <p><b>Pairs</b> corrects the mean field for the way in which infected mice cluster near each other.</p>
        <details class="notes">
          <summary>Technical notes ({{ notes.length }})</summary>
          <p v-for="note in notes" :key="note" class="remark"><component :is="part.tag" v-for="(part, i) in pieces(note)" :key="i">{{ part.text }}</component></p>
        </details>
      </section>
    </main>

    <aside v-if="frame" class="settings">
      <section>
        <div v-if="paired" class="segments sides" role="group" aria-label="Scenario to edit">
          <button v-for="s in [0, 1]" :key="s" :class="'side-' + letter(s)" :aria-pressed="String(edited === s)" @click="edited = s">Edit {{ letter(s) }}</button>
        </div>
        <label class="field">{{ paired ? 'Scenario ' + letter(edited) : 'Scenario' }}
          <select class="source" :value="choice(edited)" @change="choose(edited, $event.target.value)">
            <optgroup v-for="(options, group) in choices(edited)" :key="group" :label="group">
              <option v-for="[value, label] in options" :key="value" :value="value">{{ label }}</option>
            </optgroup>
          </select>
        </label>
        <p class="remark description">{{ state.sides[edited].description }}</p>
        <div class="two">
          <label class="button">Load a file<input type="file" accept=".toml,.txt" @change="load(edited, $event.target)"></label>
          <button @click="download(edited)">Download{{ paired ? ' ' + letter(edited) : '' }}</button>
        </div>
      </section>

      <section>
        <h3>Compare with</h3>
        <div class="chips">
          <button v-for="(text, name) in state.alternatives" :key="name" :title="text" :aria-pressed="String(choice(1) === 'alternative:' + name)" @click="choose(1, 'alternative:' + name)">{{ name }}</button>
          <select value="" aria-label="Compare with another scenario" @change="choose(1, $event.target.value); $event.target.selectedIndex = 0">
            <option value="" hidden>Another…</option>
            <optgroup v-for="(options, group) in choices(-1)" :key="group" :label="group">
              <option v-for="[value, label] in options" :key="value" :value="value">{{ label }}</option>
            </optgroup>
          </select>
          <button v-if="paired" class="link" @click="apply(settings => settings.sides.splice(1))">Remove B</button>
        </div>
        <p v-if="state.same" class="remark same">B is the same as A so far, so their lines coincide.</p>
      </section>

      <section>
        <h3>Events and drawings</h3>
        <div class="two">
          <button v-for="(factor, name) in state.weather" :key="name" @click="$event.detail > 1 || ask('begin_event', { name })">{{ name }}</button>
        </div>
        <p class="remark">Capacity × {{ Object.values(state.weather).join(' or × ') }} for {{ number(state.year) }} {{ state.units.time || 'units of time' }}{{ paired ? ', in A and B' : '' }}.</p>
        <ul class="in-force">
          <li v-for="(item, i) in inForce" :key="i">{{ item.text }}<button class="icon" :aria-label="'Remove ' + item.text" @click="$event.detail > 1 || item.remove()">✕</button></li>
        </ul>
      </section>

      <section>
        <h3>Values{{ paired ? ' of ' + letter(edited) : '' }}</h3>
        <div class="two">
          <label v-for="control in state.sides[edited].controls" :key="edited + control.key" class="field" :title="control.hint"
                 :class="{ pending: control.key in drafts[edited], rejected: isRejected(edited, control.key) }">{{ control.label }}
            <input :value="control.key in drafts[edited] ? drafts[edited][control.key] : control.text" :disabled="control.disabled"
                   :data-key="control.key" enterkeyhint="go" autocomplete="off" @input="type(edited, control, $event.target.value)"
                   @keydown.enter="enter(edited, control.key)" @keydown.esc="$delete(drafts[edited], control.key)">
          </label>
        </div>
        <p v-if="Object.keys(drafts[edited]).length" class="remark unapplied">The marked values are not in force. Press Enter to apply them, or Esc to undo one.</p>
        <p v-else class="remark">Enter restarts the run. Values for other classes and patches scale in proportion.</p>
        <label><input type="checkbox" :checked="state.settings.pairs" @click.prevent="setOption('pairs', !state.settings.pairs)"> Pair correction (restarts)</label>
        <p v-for="reason in whyNoPairs" :key="reason" class="remark"><component :is="part.tag" v-for="(part, i) in pieces(reason)" :key="i">{{ part.text }}</component></p>
      </section>
    </aside>
  </div>
</template>

<script>
const KEPT = "hantasim settings"; // in the tab's session storage
const SHARE_OF_TIME_FOR_CHARTS = 0.12, LONGEST_CHART_PAUSE = 500; // while playing; the pause is in ms

module.exports = {
  data: () => ({
    state: null, frame: null, mouse: null, problem: "", busy: false, edited: 0, tool: "", zoom: 1,
    strides: [1, 1], legends: {}, chartState: "infectious", drafts: [{}, {}], rejected: [{}, {}],
    tools: {
      road: { name: "Road", quantity: "Preference", value: "0.05", advice: "Drag along a road, which mice avoid. The run restarts." },
      cover: { name: "Cover", quantity: "Preference", value: "3", advice: "Drag out from the centre of a patch that mice prefer. The run restarts." },
      cull: { name: "Cull", quantity: "Rate", value: "0.05", advice: "Drag out from the centre of a zone. Culling begins at once." },
    },
  }),

  async mounted() {
    const modules = await Promise.all(["colours", "maps", "charts"].map((name) => import(`/viewer/${name}.js`)));
    this.lib = Object.assign({}, ...modules);
    Object.assign(this, { queue: [], histories: [], previous: [], maps: new Map(), charts: new Map(), chartsDue: 0 });
    this.view = new this.lib.View();
    this.resizing = new ResizeObserver(() => this.repaint(true));
    this.resizing.observe(this.$el);
    this.ask("open", { settings: JSON.parse(sessionStorage.getItem(KEPT)) });
  },

  beforeDestroy() {
    this.resizing?.disconnect();
    this.charts?.forEach((chart) => chart.dispose());
  },

  watch: {
    dark() { this.repaint(true); },
    chartState() { this.repaint(true); },
    tool() { this.repaint(); },
  },

  computed: {
    dark() { return this.$vuetify.theme.dark; },
    paired() { return this.state?.sides.length > 1; },
    hasMap() { return this.state.sides.some(({ land }) => land.cells[0] * land.cells[1] > 1); },
    chartTitles() {
      return {
        prevalence: "Prevalence (% infectious)",
        density: this.withUnit(this.state.sides.some(({ who }) => who === "hosts") ? "Density of hosts" : "Density", "density"),
        capacity: this.withUnit("Mean capacity", "density"),
      };
    },
    mapKeys() {
      const lands = this.state.sides.map(({ land }) => land), colours = this.lib.palette(this.dark);
      const shaded = (sign) => lands.some(({ shading }) => shading?.some((shade) => shade * sign > 0));
      const keys = [
        shaded(-1) && { label: "avoided land", mark: "patch", colour: colours.avoided },
        shaded(1) && { label: "preferred land", mark: "patch", colour: colours.preferred },
        lands.some(({ culls }) => culls.length) && { label: "cull zone", mark: "ring dashed", colour: colours.cull },
        this.hasMap && (this.state.settings.tracks || this.mouse) && { label: "track and 95% range", mark: "ring" },
        this.mouse?.infectedAt && { label: "where it was infected", mark: "cross" },
      ];
      return keys.filter(Boolean);
    },
    notes() {
      const general = "R₀ is the mean field's. The unforced R₀ and the critical capacity ignore seasons, events and interventions.";
      return [general, ...this.frame.sides.flatMap(({ notes }, s) => notes.map((note) => this.ofSide(s, note)))];
    },
    whyNoPairs() {
      const reasons = this.state.sides.map(({ whyNoPairs }, s) => whyNoPairs && this.ofSide(s, whyNoPairs));
      return this.state.settings.pairs ? reasons.filter(Boolean) : [];
    },
    inForce() {
      const events = this.state.events.filter(([, , end]) => end > this.frame.time).map((event) => ({
        text: `${event[0]} until ${this.when(event[2]).toLowerCase()}`,
        remove: () => this.ask("end_event", { event }),
      }));
      const drawings = this.state.settings.sides.flatMap((side, s) => side.drawings.map((drawing) => {
        const { kind, value, start } = drawing, rate = `${value}${this.state.units.time ? "/day" : ""}`;
        const detail = kind === "cull" ? ` at ${rate} from ${this.when(start).toLowerCase()}` : `, preference ${value}`;
        const others = (each) => JSON.stringify(each) !== JSON.stringify(drawing);
        return {
          text: this.ofSide(s, this.tools[kind].name + detail),
          remove: () => this.apply(({ sides }) => (sides[s].drawings = sides[s].drawings.filter(others))),
        };
      }));
      return [...events, ...drawings];
    },
  },

  methods: {
    // Requests

    /** Queue a request. `values` may be a function, which is called when the request's turn comes. */
    ask(request, values = {}, then = null) {
      this.queue.push({ request, values, then });
      if (this.queue.length === 1) this.sendNext();
    },
    sendNext() {
      this.busy = this.queue.length > 0;
      if (!this.busy) return;
      const { request, values } = this.queue[0];
      try {
        this.tell({ request, ...(typeof values === "function" ? values() : values) });
      } catch { // The request was about a scenario that an earlier one has removed.
        this.queue.shift();
        this.sendNext();
      }
    },
    /** Ask for the settings that result when `edit` changes a copy of those in force. */
    apply(edit, then = null) {
      this.ask("apply", () => {
        const settings = structuredClone(this.state.settings);
        edit(settings);
        return { settings };
      }, then);
    },
    setOption(name, value) {
      this.apply((settings) => (settings[name] = value));
    },
    choose(s, choice, file = "") {
      const [origin, source] = choice.split(/:(.*)/s);
      this.apply(({ sides }) => {
        sides[s] = { origin, source, file };
        if (s === 0 && sides[1]?.origin === "alternative") sides[1] = { origin: "alternative", source: sides[1].source };
      }, ({ problem }) => {
        if (problem) return;
        this.$set(this.drafts, s, {});
        if (s === 0) this.magnify(0);
      });
    },
    load(s, input) {
      const [file] = input.files, reader = new FileReader();
      if (!file) return;
      reader.onload = () => this.choose(s, `file:${file.name}`, reader.result.split(",")[1] ?? "");
      reader.onerror = () => (this.problem = `${file.name} cannot be read.`);
      if (file.size <= this.state.mostBytes) reader.readAsDataURL(file);
      else this.problem = `${file.name} is too large for a scenario. A large map belongs in a raster.`;
      input.value = "";
    },
    download(side) {
      const name = this.paired ? `scenario-${this.letter(side)}.toml` : "scenario.toml";
      this.ask("download", { side }, ({ file }) => {
        if (!file) return;
        const href = URL.createObjectURL(new Blob([file], { type: "application/toml" }));
        Object.assign(document.createElement("a"), { href, download: name }).click();
        setTimeout(() => URL.revokeObjectURL(href), 60000);
      });
    },
    type(s, control, text) {
      if (text === control.text && !this.busy) this.$delete(this.drafts[s], control.key);
      else this.$set(this.drafts[s], control.key, text);
    },
    /** Undo the typing that Reset makes obsolete. A box in focus was entered after that click. */
    forgetDrafts() {
      const key = document.activeElement?.dataset.key, text = this.drafts[this.edited][key], drafts = [{}, {}];
      if (text !== undefined) drafts[this.edited][key] = text;
      Object.assign(this, { problem: "", drafts });
    },
    isRejected(s, key) {
      return key in this.drafts[s] && this.rejected[s][key] === this.drafts[s][key];
    },
    /** Apply the box with this key, and the other changed boxes that were not rejected before. */
    enter(s, key) {
      const typed = Object.entries(this.drafts[s]).filter(([each]) => each === key || !this.isRejected(s, each));
      if (!typed.length) return;
      this.apply(({ sides }) => Object.assign(sides[s].typed, Object.fromEntries(typed)), ({ problem }) => {
        for (const [each, text] of typed) {
          this.$set(this.rejected[s], each, problem ? text : null);
          if (!problem && this.drafts[s][each] === text) this.$delete(this.drafts[s], each);
        }
      });
    },
    draw(side, region) {
      const kind = this.tool, { quantity, value: text } = this.tools[kind], value = Number(text);
      if (!text.trim() || !Number.isFinite(value)) this.problem = `${quantity}: '${text}' is not a number such as 0.5.`;
      else if (kind === "cull") this.ask("cull", { side, region, value });
      else this.apply(({ sides }) => sides[side].drawings.push({ kind, region, value }));
    },

    // Messages from the server

    jupyter_show({ state, frame, reply, reset }, buffers) {
      if (!this.lib || !(this.state || reply)) return; // The reply to "open" comes first.
      if (state) this.takeState(state);
      const bytes = buffers.map((data) => data.buffer.slice(data.byteOffset, data.byteOffset + data.byteLength));
      this.layers = frame.sides.map(({ times, rows }, s) => {
        const history = this.histories[s];
        times.forEach((time, i) => {
          history.times[frame.firstRow + i] = time;
          history.rows[frame.firstRow + i] = rows[i];
        });
        const [groups, ranks, mice, agents, meanField] = bytes.slice(6 * s + 1, 6 * s + 6).map((b) => new Uint8Array(b));
        return { places: new Uint16Array(bytes[6 * s]), groups, ranks, mice, agents, "mean field": meanField };
      });
      const { mouse } = frame, lastSeen = mouse?.id === this.mouse?.id && !mouse?.alive ? this.mouse?.facts : undefined;
      this.mouse = mouse && Object.freeze({ facts: lastSeen, ...mouse });
      this.frame = Object.freeze(frame);
      if (reset) this.forgetDrafts();
      if (reply) {
        const answered = this.queue.shift();
        if (reply.problem || !["select", "download"].includes(answered?.request)) this.problem = reply.problem ?? "";
        answered?.then?.(reply);
        this.sendNext();
      }
      if (document.hidden) this.tell({ request: "drawn", frame: frame.number });
      this.repaint(Boolean(state) || frame.time >= this.state.duration);
    },
    takeState(state) {
      const before = this.state;
      if (state.run !== before?.run) {
        if (state.duration !== before?.duration || state.units.time !== before.units.time) this.previous = [];
        else if (this.histories[0].times.length > 1) this.previous = this.histories;
        this.histories = state.sides.map(({ states }) => ({ states, times: [], rows: [] }));
        this.mouse = null;
        this.$el.dataset.run = state.run;
      }
      this.state = Object.freeze(state);
      if (!this.paired) Object.assign(this, { edited: 0, drafts: [this.drafts[0], {}] });
      if (!this.hasMap) this.tool = "";
      if (this.chartState && !(this.chartState in state.colours.state)) this.chartState = "";
      try {
        sessionStorage.setItem(KEPT, JSON.stringify(state.settings));
      } catch { // A loaded file is too large to keep, and older settings would mislead.
        sessionStorage.removeItem(KEPT);
      }
    },

    // Drawing

    magnify(factor) {
      this.view.move(factor);
      this.repaint();
    },
    /** Draw the maps before the browser next paints. The charts may lag, unless `chartsToo`. */
    repaint(chartsToo = false) {
      if (chartsToo) this.chartsDue = 0;
      if (!this.frame || this.painting) return;
      this.painting = requestAnimationFrame(() => {
        this.painting = null;
        if (this.drawn !== this.frame.number) this.tell({ request: "drawn", frame: (this.drawn = this.frame.number) });
        this.paintMaps();
        this.$el.dataset.drawn = this.frame.time;
        if (chartsToo || this.chartsOf !== this.frame || !this.chartsDue) this.paintChartsWhenDue();
      });
    },
    paintMaps() {
      const { state, frame, dark } = this, trait = state.settings.colour_by, maps = new Map();
      for (const canvas of this.$el.querySelectorAll("canvas[data-map]")) {
        const side = Number(canvas.dataset.map[0]), layer = canvas.dataset.map.slice(2), layers = this.layers[side];
        const { land, states } = state.sides[side], { groups, tracks, stride } = frame.sides[side];
        const content = { land, dark, time: frame.time, levels: layers[layer], scale: "infection" };
        const on = { move: () => this.repaint() };
        if (layer === "mice") {
          const infected = states.filter(([, standard]) => ["exposed", "infectious"].includes(standard)).map(([name]) => name);
          const colours = groups.map((name) => this.themed(state.colours[trait][name]));
          const onTop = groups.map((name) => trait === "state" && infected.includes(name));
          const mouse = this.mouse?.alive && this.mouse.side === side ? this.mouse : null;
          const dots = { ...layers, colours, onTop };
          Object.assign(content, { scale: "capacity", dots, tracks, mouse, frame: frame.number, lengthUnit: state.units.length });
          on.pick = (number, dot) => this.ask("select", { side, frame: number, dot });
          on.tool = () => this.tool;
          on.draw = (region) => this.draw(side, region);
        }
        maps.set(canvas, this.maps.get(canvas) ?? new this.lib.MapCanvas(canvas, this.view, on));
        const thinned = stride * maps.get(canvas).paint(content);
        if (layer === "mice" && thinned !== this.strides[side]) this.$set(this.strides, side, thinned);
      }
      Object.assign(this, { maps, zoom: this.view.zoom });
    },
    paintChartsWhenDue() {
      clearTimeout(this.chartTimer);
      const start = performance.now(), { state, dark } = this;
      if (start < this.chartsDue) {
        this.chartTimer = setTimeout(this.paintChartsWhenDue, this.chartsDue - start);
        return;
      }
      const lines = this.lib.chartLines(state, this.histories, this.previous, this.chartState, dark), legends = {};
      for (const element of this.$el.querySelectorAll("[data-chart]")) {
        const name = element.dataset.chart, density = state.units.density ? ` ${state.units.density}` : "";
        if (!this.charts.has(name)) this.charts.set(name, new this.lib.Chart(element));
        const unit = name === "prevalence" ? "%" : density;
        this.charts.get(name).draw(lines[name], { duration: state.duration, timeUnit: state.units.time, unit, dark });
        legends[name] = this.lib.legendOf(lines[name]);
      }
      if (JSON.stringify(legends) !== JSON.stringify(this.legends)) this.legends = Object.freeze(legends);
      this.chartsOf = this.frame;
      this.chartsDue = start + Math.min((performance.now() - start) / SHARE_OF_TIME_FOR_CHARTS, LONGEST_CHART_PAUSE);
    },

    // Text and styles for the template

    letter: (s) => "AB"[s],
    number(value, digits) { return this.lib.number(value, digits); },
    themed(colour) { return this.lib.themed(colour, this.dark); },
    when(time) { return `${this.state.units.time ? "Day" : "Time"} ${this.number(time, 7)}`; },
    ofSide(s, text) { return this.paired ? `${this.letter(s)}: ${text}` : text; },
    withUnit(label, quantity) { return this.state.units[quantity] ? `${label} (${this.state.units[quantity]})` : label; },
    /** Split a message at its backticks, into plain text and code. */
    pieces: (message) => message.split("`").map((text, i) => ({ text, tag: i % 2 ? "code" : "span" })),
    title(s) {
      const { source, typed, drawings } = this.state.settings.sides[s];
      return Object.keys(typed).length + drawings.length ? `${source}, edited` : source;
    },
    mapRemark(s) {
      const { land } = this.state.sides[s], remarks = [];
      if (land.cells[0] * land.cells[1] === 1) remarks.push("Well mixed: positions are arbitrary");
      else if (!this.lib.shapeOf(land).isTrue) remarks.push("Stretched");
      if (this.strides[s] > 1) remarks.push(`1 mouse in ${this.strides[s]} is drawn`);
      return remarks.join(". ");
    },
    shape(land) { return { "--ratio": this.lib.shapeOf(land).ratio }; },
    ramp(scale) { return { background: `linear-gradient(to right, ${this.lib.palette(this.dark)[scale].join()})` }; },
    choice(s) {
      const side = this.state.settings.sides[s];
      return side && `${side.origin}:${side.source}`;
    },
    /** Return the groups of the menu for side `s`, each as a list of [value, label]. */
    choices(s) {
      const { menu, alternatives, settings } = this.state, side = settings.sides[s], groups = {};
      const add = (group, origin, names) => (groups[group] = names.map((name) => [`${origin}:${name}`, name]));
      if (side?.origin === "file") add("Loaded", "file", [side.source]);
      if (s === 1) add("Alternatives to A", "alternative", Object.keys(alternatives));
      add("Served", "menu", menu.yours);
      add("Presets", "menu", menu.presets);
      return groups;
    },
  },
};
</script>
