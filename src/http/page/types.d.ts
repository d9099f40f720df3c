// The parts of the API's answers that the page uses, for the type checker. The page is served
// without this file. docs/report.schema.json and docs/alert.schema.json describe every field.

interface Bounds {
  count: number;
  max_count: number;
  share: number;
}

interface Entry extends Bounds {
  key: string;
  certain: boolean;
  below_threshold?: boolean;
  parent?: string;
  own?: Bounds;
  trend?: Trend;
}

interface Trend {
  new: boolean;
  share_change: number;
}

interface Coverage {
  partial: boolean;
  coverage: number;
}

interface Distinct extends Coverage {
  estimate: number;
  lower: number;
  upper: number;
}

interface Stats extends Coverage, Record<"mean" | "variance" | "min" | "p50" | "p90" | "p99" | "max", number> {
  field: string;
}

interface Hitter extends Entry {
  correlated: Entry[];
  correlated_partial?: boolean;
  top_certain?: boolean;
  remainder: Bounds;
  distinct?: Distinct;
  stats?: Stats;
}

/** What a report and a point of its history share. */
interface Summary {
  window: { start: string; end: string } | null;
  emitted_at: string;
  final: boolean;
  complete: boolean;
  total: number;
}

interface Units {
  weight?: string | null;
  weight_decimals?: number;
}

interface QueryReport extends Summary, Units {
  query: string;
  primary: string;
  secondary: string;
  primary_threshold: number;
  secondary_threshold: number;
  min_weight?: number;
  top?: number;
  secondary_top?: number;
  top_certain?: boolean;
  records: number;
  ignored: Record<string, number>;
  warnings: string[];
  heavy_hitters: Hitter[];
  remainder: Bounds;
}

interface Point extends Summary {
  at: string;
  hitter?: Hitter | null;
}

interface AlertEvent {
  id: string;
  alert: string;
  query: string;
  when: string;
  status: "firing" | "resolved";
  key: string;
  fired_at: string;
  emitted_at: string;
  suppressed?: number;
  hitter?: Hitter | null;
}

interface AlertLog {
  rules: { name: string; when: string }[];
  firing: AlertEvent[];
  resolved: AlertEvent[];
}

interface QueryStatus {
  name: string;
  latest: string | null;
  age_seconds: number | null;
}

interface Status {
  queries: QueryStatus[];
  alert_rules: number;
  lag_records: number | null;
  interval_seconds: number;
}

// The page's own types.

/** What can go into an element. Falsy values are left out. */
type Child = Node | string | false | 0 | null | undefined | Child[];

type Choice = Record<"query" | "key" | "at", string | null>;

type Go = (changes: Partial<Choice> & { limit?: number }) => void;

interface Loaded extends Omit<Choice, "query"> {
  stamp: string;
  report: QueryReport;
  points: Point[];
}

interface View extends Loaded {
  limit: number;
  search: string;
}

interface Scale {
  measure: (point: Point) => number | null;
  label: (value: number) => string;
}
