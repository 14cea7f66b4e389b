import { type ArgumentsHost, Catch, GatewayTimeoutException } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { WorkflowError } from 'nestjs-typed-workflow';

/** A step's own errors reach Nest unchanged. This gives a status to those of the library. */
@Catch(WorkflowError)
export class WorkflowErrorFilter extends BaseExceptionFilter {
  override catch(error: WorkflowError, host: ArgumentsHost): void {
    super.catch(error.code === 'TIMEOUT' ? new GatewayTimeoutException() : error, host);
  }
}
