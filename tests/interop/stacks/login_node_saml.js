// A login with node-saml. harness/stacks.py describes the arguments and the dialogue.
import { text } from "node:stream/consumers";
import { finishLogin, samlFor } from "./manual.js";

const [issuer, callbackUrl, entityId] = process.argv.slice(2);
const requests = new Map();
const cacheProvider = {
  saveAsync: async (id, value) => requests.set(id, value),
  getAsync: async (id) => requests.get(id) ?? null,
  removeAsync: async (id) => requests.delete(id),
};
const options = { issuer, callbackUrl, cacheProvider, validateInResponseTo: "always" };

const saml = await samlFor(entityId, options);
console.log(await saml.getAuthorizeUrlAsync("", undefined, {}));
const profile = await finishLogin(entityId, options, { SAMLResponse: await text(process.stdin) });
console.log(profile.nameID);
