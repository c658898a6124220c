// The scripts of release 0.2, which have no types and are not linted. No file joins this list.

import { readFileSync } from "node:fs";

export const UNCHECKED = readFileSync(new URL("unchecked.txt", import.meta.url), "utf8")
  .trim()
  .split("\n");
