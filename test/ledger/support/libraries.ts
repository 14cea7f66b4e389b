import * as core from 'nestjs-typed-workflow';
import * as queues from 'nestjs-typed-workflow/bullmq';
import { importReleased } from '../../support/released.js';

export const TODAY = { ...core, ...queues };

export async function released(commit: string) {
  return { ...(await importReleased('', commit)), ...(await importReleased('bullmq', commit)) };
}
