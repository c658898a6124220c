import js from "@eslint/js";
import globals from "globals";
import { UNCHECKED } from "./lint/unchecked.js";

export default [
  { ignores: [".venv/", ...UNCHECKED] },
  js.configs.recommended,
  { rules: { eqeqeq: ["error", "smart"], "no-var": "error", "prefer-const": "error" } },
  { files: ["service/**"], languageOptions: { globals: globals.browser } },
  { ignores: ["service/**"], languageOptions: { globals: globals.node } },
];
