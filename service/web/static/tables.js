// The tables of modes and of members.

import { bar, count, element, fill, percent, points, score, several, table } from "./dom.js";
import { leader } from "./overview.js";

export function showModes({ scores, imbalance }) {
  const bestRecall = scores.per_mode[imbalance.best_served].recall;
  const rows = Object.entries(scores.per_mode)
    .sort(([, one], [, other]) => other.trips - one.trips)
    .map(([mode, its]) => [
      element("span.name", mode),
      percent(its.share, 1),
      percent(its.expected_share, 1),
      bar(its.recall, percent(its.recall), bestRecall - its.recall > imbalance.gap_threshold ? "warn" : ""),
      percent(its.precision),
      its.f1.toFixed(2),
    ]);
  fill("modes", table(["Mode", "Observed share", "Predicted share", "Recall", "Precision", "F1"], rows));

  const figure = (title, value, note, isFlagged) =>
    element("div", element("dt", title), element(isFlagged ? "dd.warn" : "dd", value), element("dd.note", note));
  const extremes = `${imbalance.majority} to ${imbalance.minority}`;
  const over = imbalance.gap_exceeded ? `, over ${(100 * imbalance.gap_threshold).toFixed()}` : "";
  const served = `${imbalance.best_served} to ${imbalance.worst_served}`;
  fill(
    "imbalance",
    figure("Imbalance ratio", `${imbalance.ratio.toFixed(1)} : 1`, extremes),
    figure("Recall gap", points(imbalance.gap), extremes + over, imbalance.gap_exceeded),
    figure("Worst gap", points(imbalance.worst_gap), served, imbalance.worst_gap > imbalance.gap_threshold),
    figure("Balanced accuracy", score(imbalance.balanced_accuracy), "mean recall"),
    figure("Share error", points(imbalance.share_error), "at most"),
  );
}

function introduce(member, leads) {
  const { shadow } = member;
  return element(
    "div",
    element("span.name", member.name),
    leads && element("span.badge.good", "leads"),
    shadow && element("span.badge", `shadow on trial, ${count(shadow.compared)} of ${count(shadow.of)}`),
    element("p.note", `${member.learner}, ${member.kind}`),
    member.text && element("p.note", member.text),
    member.failures > 0 && element("p.note.bad", `${several(member.failures, "failure")}: ${member.last_failure}`),
  );
}

export function showMembers({ members }) {
  const best = leader(members);
  const rows = members.map((member) => [
    introduce(member, member === best),
    score(member.rolling_f1),
    bar(member.weight, percent(member.weight)),
    count(member.trained_on ?? 0),
  ]);
  fill("members", table(["Member", "Rolling F1", "Weight", "Trained on"], rows));
}
