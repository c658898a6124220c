// Who is signed in. The token stays in this tab, unless its holder asks the device to remember it.

// Two services under different paths of one host share the browser's storage.
const KEY = `allocara.token:${location.pathname}`;

export const session = {
  me: null,
  get token() {
    return sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);
  },
  /** A visitor's token, good or bad, leaves the one that the device remembers alone. */
  set token(value) {
    if (value) sessionStorage.setItem(KEY, value);
    else (sessionStorage.getItem(KEY) ? sessionStorage : localStorage).removeItem(KEY);
    this.me = null;
  },
  get remembered() {
    return this.token !== null && this.token === localStorage.getItem(KEY);
  },
  set remembered(wanted) {
    if (wanted === this.remembered) return;
    (wanted ? localStorage : sessionStorage).setItem(KEY, this.token);
    (wanted ? sessionStorage : localStorage).removeItem(KEY);
  },
  forget() {
    sessionStorage.clear();
    localStorage.removeItem(KEY);
    this.me = null;
  },
};

// Another tab signed out, or as someone else.
addEventListener("storage", (event) => {
  if ((event.key ?? KEY) === KEY && !sessionStorage.getItem(KEY)) location.reload();
});
