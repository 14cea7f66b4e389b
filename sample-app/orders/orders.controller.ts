import { Body, Controller, Post } from '@nestjs/common';
import { CheckoutWorkflow } from './checkout.workflow.js';
import { Cart } from './order.model.js';
import { PlaceOrderDto } from './place-order.dto.js';

@Controller('orders')
export class OrdersController {
  constructor(private readonly checkout: CheckoutWorkflow) {}

  // No @RequestSignal() here: a dropped connection should not cancel a purchase.
  @Post()
  place(@Body() body: PlaceOrderDto) {
    return this.checkout.run(new Cart(body));
  }
}
