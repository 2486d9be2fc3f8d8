const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const command = workspace.getConfiguration("iesdsl").get("command");
  client = new LanguageClient("iesdsl", "iesdsl", { command, args: ["lsp"] }, {
    documentSelector: [{ language: "ies" }],
    // A table or an import that changes on disk can mend or break a spec.
    synchronize: { fileEvents: workspace.createFileSystemWatcher("**/*.{ies,csv,tsv,xlsx,xls,ods,parquet}") },
  });
  return client.start();
};

exports.deactivate = () => client?.stop();
