// Drive paths, which start with a slash, and the names in them.

import { encodePath } from "../lib/api.js";

export const ROOT_NAME = "My drive";

/**
 * @param {string} folder
 * @param {string} name
 */
export function join(folder, name) {
  return folder === "/" ? `/${name}` : `${folder}/${name}`;
}

/** @param {string} path */
export function parentOf(path) {
  return path.slice(0, path.lastIndexOf("/")) || "/";
}

/** @param {string} path */
export function nameOf(path) {
  return path.slice(path.lastIndexOf("/") + 1) || ROOT_NAME;
}

/**
 * The root, each folder below it on the way to `path`, and `path`.
 * @param {string} path
 * @returns {string[]}
 */
export function trail(path) {
  return path === "/" ? [path] : [...trail(parentOf(path)), path];
}

/**
 * Whether `path` is `folder` or lies in it.
 * @param {string} path
 * @param {string} folder
 */
export function isWithin(path, folder) {
  return trail(path).includes(folder);
}

/**
 * The page that shows a folder.
 * @param {string} path
 */
export function folderUrl(path) {
  return path === "/" ? "/drive" : `/drive/files${encodePath(path)}`;
}

/**
 * The length of a name without its extension.
 * @param {string} name
 */
export function stemLength(name) {
  const dot = name.search(/(\.tar)?\.[^.\s]+$/);
  return dot > 0 ? dot : name.length;
}

/**
 * `/notes.txt` and 2 give `/notes (2).txt`.
 * @param {string} path
 * @param {number} number
 */
export function numbered(path, number) {
  const name = nameOf(path);
  const stem = stemLength(name);
  return join(parentOf(path), `${name.slice(0, stem)} (${number})${name.slice(stem)}`);
}

/**
 * The path of a name that the user typed. The node checks all but what would change the path's shape.
 * @param {string} folder
 * @param {string} typed
 */
export function typedPath(folder, typed) {
  const name = typed.trim();
  if (name === "") throw new Error("Type a name.");
  if (name.includes("/")) throw new Error("A name cannot contain a slash.");
  return join(folder, name);
}
