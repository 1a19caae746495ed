// How the editor colours BUGS and Stan. The service's parsers decide what is valid.

const words = (text) => text.split(" ");

const shared = [
  [/(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?/, "number"],
  [/~|<-/, "keyword"],
  [/\/\*/, "comment", "@comment"],
];
const comment = [
  [/\*\//, "comment", "@pop"],
  [/./, "comment"],
];
const named = (pattern) => [
  [new RegExp(`${pattern}(?=\\s*\\()`), { cases: { "@keywords": "keyword", "@default": "type" } }],
  [new RegExp(pattern), { cases: { "@keywords": "keyword", "@default": "identifier" } }],
];

export const LANGUAGES = {
  bugs: {
    lineComment: "#",
    keywords: words("model data var for in T I C"),
    tokenizer: { root: [[/#.*/, "comment"], ...named("[A-Za-z][\\w.]*"), ...shared], comment },
  },
  stan: {
    lineComment: "//",
    keywords: words(
      "functions data transformed parameters model generated quantities for in while if else return break " +
        "continue target void int real complex array tuple vector row_vector matrix simplex ordered " +
        "positive_ordered unit_vector sum_to_zero_vector corr_matrix cov_matrix cholesky_factor_corr " +
        "cholesky_factor_cov lower upper offset multiplier",
    ),
    tokenizer: {
      root: [[/\/\/.*/, "comment"], [/"[^"]*"/, "string"], ...named("[A-Za-z]\\w*"), ...shared],
      comment,
    },
  },
};
