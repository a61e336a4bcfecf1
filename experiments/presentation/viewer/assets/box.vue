<!-- The browser owns the text, so that a late reply from the server cannot undo what is being typed. -->
<template>
  <v-text-field
    v-model="draft"
    :label="label"
    :disabled="disabled"
    :error="rejected"
    hide-details
    @keydown.enter="send"
    @blur="send"
  />
</template>

<script>
module.exports = {
  data: () => ({ draft: "", sent: "" }),
  created() {
    this.draft = this.sent = this.text;
  },
  watch: {
    resets() {
      if (this.draft === this.sent) this.draft = this.sent = this.text;
    },
  },
  methods: {
    send() {
      if (this.draft !== this.sent) this.enter((this.sent = this.draft));
    },
  },
};
</script>
