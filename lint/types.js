// `tsc --checkJs` on the console, but for the unchecked files, which tsc itself cannot leave out
// once another file imports them.

import { resolve } from "node:path";
import ts from "typescript";
import { UNCHECKED } from "./unchecked.js";

const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
const { fileNames, options, errors } = ts.parseJsonConfigFileContent(config, ts.sys, resolve());
const program = ts.createProgram(fileNames, options);
const unchecked = new Set(UNCHECKED.map((file) => resolve(file)));
const checked = fileNames.filter((file) => !unchecked.has(resolve(file)));
const found = checked.flatMap((file) =>
  ts.getPreEmitDiagnostics(program, program.getSourceFile(file)),
);
const report = ts.formatDiagnostics([...errors, ...found], ts.createCompilerHost(options));
console.log(report || `Types are right in ${checked.length} scripts.`);
process.exitCode = report ? 1 : 0;
