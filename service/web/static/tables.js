// The tables of modes, of their shares, of features and of members.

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

function interval({ estimate, low, high }, most) {
  const [range, mark] = [element("span.range"), element("span.mark")];
  Object.assign(range.style, { left: percent(low / most, 2), width: percent((high - low) / most, 2) });
  mark.style.left = percent(estimate / most, 2);
  return element("span.interval", range, mark);
}

export function showShares({ trips, labelled, shares, assumption }) {
  const modes = Object.entries(shares).sort(([, one], [, other]) => other.estimate - one.estimate);
  const most = 1.05 * Math.max(...modes.map(([, its]) => its.high));
  const rows = modes.map(([mode, its]) => [
    element("span.name", mode),
    percent(its.estimate, 1),
    its.low < its.high ? `${percent(its.low, 1)} to ${percent(its.high, 1)}` : "exact",
    interval(its, most),
  ]);
  const basis = labelled < trips ? `, estimated from their probabilities and ${several(labelled, "label")}` : ", all labelled";
  fill("shares-note", trips ? `Over ${several(trips, "trip")}${basis}.` : "No trip has been counted yet.");
  fill("shares", rows.length > 0 && table(["Mode", "Share", "95% interval", ""], rows));
  fill("shares-assumption", assumption);
}

export function showImportance({ importance }) {
  const shares = Object.entries(importance).sort(([, one], [, other]) => other - one);
  const rows = shares
    .slice(0, 10)
    .map(([feature, share]) => [element("span.name", feature), bar(share / shares[0][1], percent(share, 1))]);
  const nothing = element("p.nothing", "No member with a say can tell yet.");
  fill("importance", rows.length > 0 ? table(["Feature", "Importance"], rows) : nothing);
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
