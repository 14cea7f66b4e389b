export type JobState = 'waiting' | 'delayed' | 'active' | 'completed' | 'failed' | 'cancelled';

/** How a job stands, as plain JSON. It holds no input and no result. */
export interface JobStatus {
  id: string;
  state: JobState;
  /** The steps that have finished, as `Class.method`, in the order of `describe()`. */
  steps: string[];
  /** How often a worker has taken the job. */
  attempts: number;
  /** Of a failed or cancelled job. `status` is that of an `HttpException`. */
  error?: { name: string; message: string; code?: string | number; status?: number };
}
