export { type Announcement, type AnnounceOptions, announce } from "./registry/announce.js";
