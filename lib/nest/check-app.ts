import type { Cache } from 'cache-manager';
import type { Definition } from '../container/definition.js';
import { type Problem, type Report, reportTo, WorkflowGraphError } from '../model/errors.js';
import { listed } from '../support/text.js';
import type { Feature } from './feature.js';

/**
 * Checks `features`, each alone and against those registered before it in `all`.
 * Throws one `WorkflowGraphError` for all their problems.
 */
export function defineAll(
  features: readonly Feature[],
  all: readonly Feature[],
  otherProblems: readonly Problem[] = [],
): Definition[] {
  const problems: Problem[] = [];
  const makers = features.map((feature, index) => {
    const report = reportTo(problems, feature.name);
    checkAgainst(all.slice(0, all.indexOf(feature)), feature, report);
    const make = feature.check(all, report);
    // The app's settings are the same for all, so their problems are listed once.
    if (index === 0) feature.settings.root.check(report);
    return make;
  });
  problems.push(...otherProblems);
  if (problems.length > 0) throw new WorkflowGraphError(problems);
  return makers.map((make) => make());
}

function checkAgainst(earlier: readonly Feature[], feature: Feature, report: Report): void {
  const { runner, name, hosts } = feature;
  const crowded = hosts.find((host) =>
    earlier.some((other) => other.runner === runner && other.hosts.includes(host)),
  );
  if (crowded) {
    report(
      'INVALID_OPTIONS',
      `${crowded.name} imports two workflows that are both injected as ${runner.name}.`,
      'Give each a class of its own: class Mine extends WorkflowRunner.for({ input, output }) {},',
      'and pass it as "runner".',
    );
  }
  const rival = earlier.find(
    (other) =>
      other.name === name && tiersOf(other).some((tier) => tiersOf(feature).includes(tier)),
  );
  if (rival) {
    const places = listed([...rival.hosts, ...hosts].map((host) => host.name));
    report(
      'INVALID_OPTIONS',
      `Two workflows named "${name}", in ${places}, use one store, so they would read each other's entries.`,
      'Give each a "name" of its own.',
    );
  }
}

function tiersOf({ settings: { store } }: Feature): unknown[] {
  const tiers = (store as Partial<Cache> | undefined)?.stores;
  return store ? [store, ...(Array.isArray(tiers) ? tiers : [])] : [];
}
