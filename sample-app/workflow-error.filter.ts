import {
  type ArgumentsHost,
  Catch,
  GatewayTimeoutException,
  ServiceUnavailableException,
} from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { WorkflowError } from 'nestjs-typed-workflow';

/** A step's own errors reach Nest unchanged. This gives a status to those of the library. */
@Catch(WorkflowError)
export class WorkflowErrorFilter extends BaseExceptionFilter {
  override catch(error: WorkflowError, host: ArgumentsHost): void {
    super.catch(forClient(error), host);
  }
}

function forClient(error: WorkflowError): Error {
  switch (error.code) {
    case 'TIMEOUT':
      return new GatewayTimeoutException();
    case 'QUEUE_UNAVAILABLE':
      return new ServiceUnavailableException('The queue does not answer. Try again later.');
    default:
      return error;
  }
}
