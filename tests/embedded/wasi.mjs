// usage: node wasi.mjs PROGRAM
// Runs a WASI program, which sees the environment and the files of the working directory.
import { readFileSync } from 'node:fs';
import { WASI } from 'node:wasi';

const wasi = new WASI({
    version: 'preview1',
    env: process.env,
    preopens: { '.': '.' },
    returnOnExit: true,
});
const program = new WebAssembly.Module(readFileSync(process.argv[2]));
const imports = { wasi_snapshot_preview1: wasi.wasiImport };
process.exitCode = wasi.start(new WebAssembly.Instance(program, imports));
