import { CircleCheck, CircleDashed, CircleX, ShieldAlert, ShieldCheck } from "lucide-preact";
import type { JSX } from "preact";
import { kindIcon } from "../lake/icons";
import { capitalized, counted, formatAge } from "../ui/format";
import type { Size } from "../ui/hooks";
import { IconText } from "../ui/layout";
import { isRefreshable, type Step } from "./pipeline";

const WIDTH = 216;
const HEAD_HEIGHT = 56;
const LINE_HEIGHT = 22;

export function sizeOf(step: Step): Size {
  const lines = Number(isRefreshable(step)) + Math.min(step.expectations.length, 1);
  return { width: WIDTH, height: HEAD_HEIGHT + (lines > 0 ? 12 + lines * LINE_HEIGHT : 0) };
}

/** The last segments of a path tell most about it. */
export function titleOf({ kind, name }: Step): string {
  return kind === "files" ? name.replace(/^.*?\/(?=Files\/)/, "") : name;
}

function LastRefresh({
  step: {
    refreshes: [last],
  },
}: {
  step: Step;
}): JSX.Element {
  if (last === undefined) {
    return <IconText icon={CircleDashed}>No refresh on record</IconText>;
  }
  const hasFailed = last.status === "failed";
  return (
    <span class={hasFailed ? "failed" : "done"}>
      <IconText icon={hasFailed ? CircleX : CircleCheck}>
        {hasFailed ? "Failed" : "Refreshed"} {formatAge(last.ended_at)}
      </IconText>
    </span>
  );
}

function Checks({ step: { expectations } }: { step: Step }): JSX.Element {
  const violations = expectations.reduce((total, { failed_rows }) => total + Number(failed_rows), 0);
  if (violations > 0) {
    return (
      <span class="notice">
        <IconText icon={ShieldAlert}>{counted(violations, "violation")}</IconText>
      </span>
    );
  }
  return <IconText icon={ShieldCheck}>{counted(expectations.length, "expectation")} met</IconText>;
}

export function StepCard({
  step,
  isSelected,
  onClick,
}: {
  step: Step;
  isSelected: boolean;
  onClick: () => void;
}): JSX.Element {
  const Icon = kindIcon(step.kind);
  const state = isRefreshable(step) ? (step.refreshes[0]?.status ?? "unknown") : "source";
  return (
    <button type="button" class={`step ${state}`} aria-pressed={isSelected} title={step.name} onClick={onClick}>
      <span class="step-head">
        <Icon />
        <strong class="clip">{titleOf(step)}</strong>
        <span class="muted clip">{[capitalized(step.kind), step.schema].filter(Boolean).join(" in ")}</span>
      </span>
      {isRefreshable(step) && (
        <span class="step-state">
          <LastRefresh step={step} />
          {step.expectations.length > 0 && <Checks step={step} />}
        </span>
      )}
    </button>
  );
}
