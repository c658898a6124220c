import { session } from "../api.js";
import { card, fill, h, soft, withClass } from "../dom.js";
import { button, copyable } from "../forms.js";
import { accounts, reach } from "../roles.js";
import { remember } from "./sign-in.js";

export function account() {
  const { me } = session;
  const token = h(
    "div",
    {},
    button("Show my token", () => fill(token, copyable(session.token, "Copy token"))),
  );
  return [
    h("h1", {}, "Your access"),
    soft(`You are ${me.name}, ${reach(me)}.`),
    [
      card("What you can do", accounts(me.roles)),
      card("This device", remember(session, "remembered")),
      card("Your token", soft("It signs you in on another device. Share it with nobody."), token),
    ].map((one) => withClass("narrow", one)),
  ];
}
