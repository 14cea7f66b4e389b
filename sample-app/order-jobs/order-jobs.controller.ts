import type { ServerResponse } from 'node:http';
import {
  BadRequestException,
  Body,
  Controller,
  Get,
  Headers,
  HttpCode,
  HttpStatus,
  NotFoundException,
  Optional,
  Param,
  ParseUUIDPipe,
  Post,
  Res,
  ServiceUnavailableException,
} from '@nestjs/common';
import { isUUID } from 'class-validator';
import { Cart } from '../orders/order.model.js';
import { PlaceOrderDto } from '../orders/place-order.dto.js';
import { CheckoutQueue } from './checkout.queue.js';

@Controller('order-jobs')
export class OrderJobsController {
  constructor(@Optional() private readonly queueIfAny?: CheckoutQueue) {}

  /** With an `Idempotency-Key`, a client that got no answer can ask again and still buy once. */
  @Post()
  @HttpCode(HttpStatus.ACCEPTED)
  async place(
    @Body() body: PlaceOrderDto,
    @Res({ passthrough: true }) response: ServerResponse,
    @Headers('idempotency-key') key?: string,
  ) {
    if (key !== undefined && !isUUID(key)) {
      throw new BadRequestException('Idempotency-Key must be a UUID.');
    }
    const id = await this.queue.enqueue(new Cart(body), { id: key });
    const url = `/order-jobs/${id}`;
    response.setHeader('Location', url);
    return { id, url };
  }

  @Get(':id')
  async report(@Param('id', ParseUUIDPipe) id: string) {
    const job = await this.queue.status(id);
    if (!job) throw new NotFoundException(`There is no job ${id}.`);
    const { state, steps, error } = job;
    return {
      id,
      state,
      steps,
      order: state === 'completed' ? await this.queue.result(id) : undefined,
      // As with any route, only an HttpException's message is meant for the client.
      error: error && {
        statusCode: error.status ?? HttpStatus.INTERNAL_SERVER_ERROR,
        message: error.status ? error.message : 'Internal server error',
      },
    };
  }

  private get queue(): CheckoutQueue {
    if (this.queueIfAny) return this.queueIfAny;
    throw new ServiceUnavailableException(
      'Jobs need Redis. Start the shop with REDIS_URL=redis://127.0.0.1:6379, or use POST /orders.',
    );
  }
}
