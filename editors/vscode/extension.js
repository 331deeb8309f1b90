// Connects VS Code to `iat --lsp` and `iat --dap`.
"use strict";

const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

/** Names the language, the type of debugger and the section of the settings. */
const ID = "ambienttalk";

/** @type {LanguageClient | undefined} */
let client;

/** The last change of the server's state. Each change waits for the one before it. */
let lastChange = Promise.resolve();

/** @returns {{ path: string, options: string[] }} */
function settings() {
  const section = vscode.workspace.getConfiguration(ID);
  return { path: section.get("path") || "iat", options: section.get("options") ?? [] };
}

/** @returns {Promise<void>} */
async function startServer() {
  const { path, options } = settings();
  const documentSelector = ["file", "untitled"].map((scheme) => ({ scheme, language: ID }));
  const server = { command: path, args: [...options, "--lsp"] };
  client = new LanguageClient(ID, "AmbientTalk", server, { documentSelector });
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(`Cannot start "${path} --lsp". Check the setting ${ID}.path.`);
  }
}

/** @returns {Promise<void>} */
async function stopServer() {
  // A server that never started, or that has hung, rejects the request. It is abandoned either way.
  await client?.dispose().catch(() => {});
  client = undefined;
}

/**
 * Completes a launch configuration. Without a `launch.json`, VS Code passes one that has no type.
 * @param {vscode.WorkspaceFolder | undefined} folder
 * @param {vscode.DebugConfiguration} given
 * @returns {vscode.DebugConfiguration}
 */
function resolveDebugConfiguration(folder, given) {
  const openFile = { type: ID, request: "launch", name: "Debug the open file", program: "${file}" };
  const defaults = { cwd: folder?.uri.fsPath, options: settings().options };
  return { ...defaults, ...given, ...(given.type ? {} : openFile) };
}

/**
 * @param {vscode.ExtensionContext} context
 * @returns {void}
 */
function activate(context) {
  context.subscriptions.push(
    vscode.debug.registerDebugConfigurationProvider(ID, { resolveDebugConfiguration }),
    vscode.debug.registerDebugAdapterDescriptorFactory(ID, {
      createDebugAdapterDescriptor: () => new vscode.DebugAdapterExecutable(settings().path, ["--dap"]),
    }),
    vscode.workspace.onDidChangeConfiguration((change) => {
      if (change.affectsConfiguration(`${ID}.path`) || change.affectsConfiguration(`${ID}.options`)) {
        lastChange = lastChange.then(stopServer).then(startServer);
      }
    }),
  );
  lastChange = startServer();
}

/** @returns {Promise<void>} */
function deactivate() {
  return lastChange.then(stopServer);
}

module.exports = { activate, deactivate };
