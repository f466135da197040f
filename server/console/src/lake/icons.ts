import {
  Braces,
  Calendar,
  Eye,
  Folder,
  Hash,
  KeyRound,
  Layers,
  type LucideIcon,
  Sigma,
  Table2,
  ToggleLeft,
  Type,
  Zap,
} from "lucide-preact";
import { type Family, familyOf } from "../sql/types";
import type { TableColumn } from "./catalog";

const KINDS: Record<string, LucideIcon> = {
  view: Eye,
  "streaming table": Zap,
  "materialized view": Layers,
  files: Folder,
};

const FAMILIES: Record<Family, LucideIcon> = {
  number: Hash,
  instant: Calendar,
  boolean: ToggleLeft,
  text: Type,
  other: Braces,
};

export function kindIcon(kind: string): LucideIcon {
  return KINDS[kind] ?? Table2;
}

export function columnIcon(column: TableColumn): LucideIcon {
  if (column.measure !== null) {
    return Sigma;
  }
  return column.isKey ? KeyRound : FAMILIES[familyOf(column.type)];
}
