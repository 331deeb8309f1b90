import js from "@eslint/js";

const NODE_GLOBALS = ["__dirname", "Buffer", "clearTimeout", "process", "setTimeout"];

export default [
  js.configs.recommended,
  {
    files: ["**/*.js"],
    languageOptions: {
      sourceType: "commonjs",
      globals: Object.fromEntries(NODE_GLOBALS.map((name) => [name, "readonly"])),
    },
  },
];
