// Turns what the user chose or dropped into uploads.

import { api, hasStatus } from "../../lib/api.js";
import { browse } from "../../lib/browse.js";
import { join } from "../paths.js";
import { driveChanged } from "../source.js";
import { enqueue } from "./queue.js";

/** @param {string} folder */
export async function chooseFiles(folder) {
  const files = await browse({ multiple: true });
  enqueue(files.map((file) => ({ file, path: join(folder, file.name) })));
}

/** @param {string} folder */
export async function chooseFolder(folder) {
  const files = await browse({ webkitdirectory: true });
  enqueue(files.map((file) => ({ file, path: join(folder, file.webkitRelativePath) })));
}

/**
 * @param {DataTransfer} dropped readable only until this first waits
 * @param {string} folder
 */
export async function uploadDropped(dropped, folder) {
  const items = [...dropped.items].flatMap((item) => item.webkitGetAsEntry() ?? item.getAsFile() ?? []);
  /** @type {{file: File, path: string}[]} */
  const files = [];
  /** @type {string[]} */
  const emptyFolders = [];
  /** @type {(item: FileSystemEntry | File, parent: string) => Promise<void>} */
  const walk = async (item, parent) => {
    const path = join(parent, item.name);
    if (item instanceof File) files.push({ file: item, path });
    else if (item.isFile) files.push({ file: await fileOf(/** @type {FileSystemFileEntry} */ (item)), path });
    else {
      const children = await childrenOf(/** @type {FileSystemDirectoryEntry} */ (item));
      if (children.length === 0) emptyFolders.push(path);
      for (const child of children) await walk(child, path);
    }
  };
  for (const item of items) await walk(item, folder);
  enqueue(files);
  for (const path of emptyFolders) {
    await api.post("/folders", { path }).catch((error) => hasStatus(error, 409) || Promise.reject(error));
  }
  if (emptyFolders.length > 0) driveChanged();
}

/**
 * @param {FileSystemFileEntry} entry
 * @returns {Promise<File>}
 */
function fileOf(entry) {
  return new Promise((resolve, reject) => entry.file(resolve, reject));
}

/** @param {FileSystemDirectoryEntry} directory */
async function childrenOf(directory) {
  const reader = directory.createReader();
  /** @type {FileSystemEntry[]} */
  const children = [];
  // Each call gives a hundred or so, and the last gives none.
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (batch.length === 0) return children;
    children.push(...batch);
  }
}
