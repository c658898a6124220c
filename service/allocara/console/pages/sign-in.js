import { get, session } from "../api.js";
import { h, problem, soft } from "../dom.js";
import { form, text } from "../forms.js";

export function signIn(done, error) {
  const typed = {};
  const token = text("Token", typed, "token", {
    type: "password",
    required: true,
    autofocus: true,
  });
  const submit = async () => {
    session.token = encodeURI((typed.token ?? "").trim());
    try {
      session.me = await get("me");
    } catch (refusal) {
      session.token = null;
      throw refusal;
    }
    done();
  };
  return h(
    "section",
    { class: "card narrow centred" },
    h("h1", {}, "Sign in"),
    soft("Paste the token that your trials unit gave you. It is forgotten when this tab closes."),
    form(token, "Sign in", submit, { outcome: h("div", {}, error && problem(error)) }),
  );
}
